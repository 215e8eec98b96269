"""Watches on a solver. They count iterations and not seconds, so that an answer is the same on every machine.

A function to minimise over the ways to spend a budget, with all that the solvers can use.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polya_cli.optimize.frank_wolfe import best_corner, frank_wolfe
from polya_cli.optimize.interior import Hessian, Newton, interior_point
from polya_cli.optimize.simplex import (
    Callback,
    Curvature,
    Metric,
    Objective,
    Solution,
    Stopping,
    scale_to_budget,
    solution_at,
)
from polya_cli.optimize.spg import minimise_with_surrogate, spectral_projected_gradient
from polya_cli.utils.arrays import Floats

# Gradient steps first get as many iterations as make this much work, counted in nodes, within these bounds.
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 250, 2500
_FREE_WORK = 2_000_000
# A game has stalled after this many iterations that did not take a twentieth off the gap.
_PATIENCE = 5000


def reporting(report: Callable[[str], None]) -> Callback:
    """Shows the smallest gap so far."""
    smallest = float("inf")

    def watch(gap: float) -> bool:
        nonlocal smallest
        smallest = min(smallest, gap)
        report(f"gap {smallest:.0e}")
        return False

    return watch


def until_stalled(report: Callable[[str], None]) -> Callback:
    """For a game, whose gap is its only measure of progress."""
    show, mark, idle = reporting(report), float("inf"), 0

    def watch(gap: float) -> bool:
        nonlocal mark, idle
        mark, idle = (gap, 0) if gap < 0.95 * mark else (mark, idle + 1)
        return show(gap) or idle > _PATIENCE

    return watch


class NewtonSwitch:
    """Ends gradient steps once they have cost about half of what Newton steps would."""

    def __init__(self, hessian: Hessian, cap: Floats | None, watch: Callback) -> None:
        self._hessian, self._cap, self._watch = hessian, cap, watch
        self.iterations = 0
        self._patience = min(max(_FEWEST_ITERATIONS, _FREE_WORK // hessian.matrix.shape[1]), _MOST_ITERATIONS)

    @cached_property
    def newton(self) -> Newton | None:
        return Newton.if_it_fits(self._hessian, self._cap)

    def __call__(self, gap: float) -> bool:
        self.iterations += 1
        if self._watch(gap):
            return True
        if self.iterations < self._patience or self.newton is None:
            return False
        # An iteration on the sketch is twenty neighbour sums, and Newton's method takes some twenty steps.
        return self.iterations * 20 * self._hessian.matrix.nnz > 10 * self.newton.skyline.work


@dataclass(frozen=True, eq=False)
class SimplexProblem:
    nodes: int
    budget: float
    objective: Objective
    curvature: Curvature
    # A rough and much cheaper objective.
    surrogate: Objective | None = None
    solver: str = "spectral"
    # From the cap, the least that each node must get. It raises InputError if the cap allows no answer.
    floor: Callable[[Floats | None], Floats | None] = lambda cap: None
    report: Callable[[str], None] = lambda words: None
    # Fuller second derivatives, for when the search crawls.
    hessian: Hessian | None = None
    # A better curvature, which also looks at the gradient.
    metric: Metric | None = None

    def solve(self, stopping: Stopping, cap: Floats | None = None, start: Floats | None = None) -> Solution:
        """A cap of 0 rules a node out. `start` need only give proportions: it is fitted to the budget and the cap."""
        cap = None if cap is None else np.ascontiguousarray(cap, float)
        floor = self.floor(cap)
        if floor is None:
            return self.search(self._start(start, cap), stopping, cap)
        solution = self._above(floor).solve(stopping, None if cap is None else cap - floor, start)
        point = solution.point + floor if cap is None else np.minimum(solution.point + floor, cap)
        return solution_at(point, *self.objective(point), stopping, cap)._replace(converged=solution.converged)

    def _above(self, floor: Floats) -> "SimplexProblem":
        """The same problem, in what each node gets beyond `floor`."""
        surrogate, hessian, metric = self.surrogate, self.hessian, self.metric
        return SimplexProblem(
            self.nodes,
            self.budget - floor.sum(),
            lambda point: self.objective(point + floor),
            lambda point: self.curvature(point + floor),
            None if surrogate is None else lambda point: surrogate(point + floor),
            self.solver,
            report=self.report,
            hessian=hessian and Hessian(hessian.matrix, lambda point: hessian.inner(point + floor)),
            metric=None if metric is None else lambda point, gradient: metric(point + floor, gradient),
        )

    def _start(self, start: Floats | None, cap: Floats | None) -> Floats:
        if start is None and self.solver == "frank-wolfe":
            return best_corner(np.arange(float(self.nodes)), self.budget, cap)
        return scale_to_budget(np.zeros(self.nodes) if start is None else start, self.budget, cap)

    def search(self, start: Floats, stopping: Stopping, cap: Floats | None) -> Solution:
        """From a start that spends the budget within the cap, and with no floor."""
        budget, watch = self.budget, reporting(self.report)
        if self.solver == "frank-wolfe":
            return frank_wolfe(self.objective, start, budget, stopping, cap, watch)
        if self.hessian is None:
            return self._descend(start, stopping, cap, watch)
        crawl = NewtonSwitch(self.hessian, cap, watch)
        solution = self._descend(start, stopping, cap, crawl)
        if solution.converged or crawl.iterations >= stopping.max_iterations or crawl.newton is None:
            return solution
        solution = interior_point(self.objective, solution, budget, crawl.newton, stopping, cap, watch)
        return solution if solution.converged else self._descend(solution.point, stopping, cap, watch)

    def _descend(self, start: Floats, stopping: Stopping, cap: Floats | None, watch: Callback) -> Solution:
        budget, metric = self.budget, self.metric or (lambda point, gradient: self.curvature(point))
        if self.surrogate is None:
            return spectral_projected_gradient(self.objective, start, budget, metric, stopping, cap, watch)
        return minimise_with_surrogate(self.objective, self.surrogate, start, budget, metric, stopping, cap, watch)
