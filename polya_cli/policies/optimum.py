"""The options that the optimising policies share, and their defaults.

Rough costs that the optimising policies share.

Nodes that must get something, because a super urn would be empty without them.

The best amounts within the limits, and how far from the best possible they may be.
"""

import heapq
import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from polya_cli.errors import InputError
from polya_cli.model.budget import Budget
from polya_cli.model.expectation import TAPE_BYTES
from polya_cli.model.offers import Offer
from polya_cli.optimize import integer as whole
from polya_cli.optimize.problem import SimplexProblem
from polya_cli.optimize.simplex import Objective, Solution, Stopping
from polya_cli.optimize.sites import SiteSearch, search_sites, try_every_set
from polya_cli.policies.base import ProblemSize
from polya_cli.simulation.plan import Guarantee, Plan
from polya_cli.simulation.scenario import Scenario
from polya_cli.utils.arrays import Floats, Mask
from polya_cli.utils.text import counted

Tolerance = Annotated[
    float | None,
    Field(gt=0, allow_inf_nan=False, strict=True, description="the gap at which the solver stops"),
]
MaxIterations = Annotated[int | None, Field(ge=1, strict=True, description="when the solver gives up")]
Solver = Annotated[Literal["spectral", "frank-wolfe"], Field(description="spectral, or the study's frank-wolfe")]

# Beyond this many nodes an evaluation takes seconds, and a gap far below the error bars is not worth minutes.
LARGE_NETWORK = 50_000


def plan_stopping(
    nodes: int, tolerance: float | None = None, max_iterations: int | None = None, solver: str = "spectral"
) -> Stopping:
    """For a problem that is solved once."""
    loose = solver == "frank-wolfe" or nodes > LARGE_NETWORK
    return Stopping(tolerance or (1e-3 if loose else 1e-8), max_iterations or 20_000)


# Evaluations in a search for sites: the fewest and the most.
SITE_EVALUATIONS = 100, 8000


def sweep_seconds(task: ProblemSize, steps: int) -> float:
    """For one gradient of the rate at that step."""
    return 5e-5 + steps * (2e-6 + 3e-9 * task.links)


def exposure_seconds(task: ProblemSize) -> float:
    """For one expected exposure, with its gradients."""
    return 5e-5 + 1e-7 * task.nodes + (4e-8 if task.weighted else 1e-8) * task.links


def tape_bytes(task: ProblemSize) -> float:
    checkpoints = 32 * task.nodes * math.sqrt(task.steps * (2 + task.window))
    return min(16 * task.nodes * task.steps, TAPE_BYTES + checkpoints)


def newton_bytes(task: ProblemSize) -> float:
    """For the factor behind Newton's steps, which only init takes."""
    return min(4e8, 12 * task.nodes**1.5) * (task.problem == "init")


def planning_seconds(
    task: ProblemSize, evaluation: float, fewest: float, most: int, surrogate: float = 1
) -> tuple[float, float]:
    """From the evaluations that a plan takes. A search for sites adds its own, at `sketch` times the cost."""
    searching = [count * surrogate * (task.sites is not None) for count in SITE_EVALUATIONS]
    return evaluation * (fewest + searching[0]), evaluation * (most + searching[1])


def choose_guards(scenario: Scenario, limits: Budget, amounts: Floats) -> Mask:
    """A few nodes that between them reach every super urn that has none of the rival's balls. It is a greedy cover."""
    cap, guards = limits.ceilings, np.zeros(limits.nodes, np.bool_)
    empty = scenario.pooling.super_urns(scenario.rival_initial) <= 0
    if scenario.problem != "init" or not empty.any():
        return guards
    unopposed, reach = int(empty.sum()), (scenario.pooling.matrix > 0).tocsc()
    # Where sites are not scarce, a node that is to get a ball anyway costs nothing.
    costly = (amounts < 1) | (limits.sites is not None)

    def entry(node: int) -> tuple[bool, int, float, int]:
        reached = reach.indices[reach.indptr[node] : reach.indptr[node + 1]]
        return bool(costly[node]), -int(empty[reached].sum()), -float(amounts[node]), node

    queue = sorted(entry(node) for node in np.flatnonzero(cap > 0).tolist())
    while queue:
        stale = heapq.heappop(queue)
        fresh = _, gain, _, node = entry(stale[-1])
        if gain and fresh == stale:
            guards[node] = True
            empty[reach.indices[reach.indptr[node] : reach.indptr[node + 1]]] = False
        elif gain:
            heapq.heappush(queue, fresh)
    needed = int(guards.sum())
    if needed > min(limits.sites or needed, scenario.budget.total if limits.whole else needed):
        scarce = (
            counted(limits.sites, "site") if limits.sites and limits.sites < needed else "whole balls of its budget"
        )
        raise InputError(
            f"Red has no balls in {counted(unopposed, 'super urn')}, and none may start empty. The fewest nodes found "
            f"from which black reaches them all are {needed:,}, which is more than the {scarce}. "
            "Loosen the limits, or let red start with some balls at every node."
        )
    return guards


# The share of the budget that a guard holds while sites are searched. Any amount would do.
_SLIVER = 1e-12


class Best(NamedTuple):
    # After a search over sites or whole balls, its gap is the distance to a lower bound.
    solution: Solution
    # What each node may get, which is 0 away from the chosen sites.
    cap: Floats | None
    unrounded: Floats
    searched: bool = False
    rounding_cost: float | None = None

    def plan(self, offer: Offer, objective: str, *assumptions: str) -> Plan:
        found = self.solution
        facts = float(found.value), float(found.gap), bool(found.converged), assumptions, self.searched
        return Plan(offer, Guarantee(objective, *facts, self.rounding_cost, float(found.worth)))


def best_within(
    problem: SimplexProblem,
    scenario: Scenario,
    stopping: Stopping,
    moves: int = whole.MOVES,
) -> Best:
    """Solve within the limits of the scenario's budget. `moves` improve on plain rounding."""
    limits = scenario.budget
    cap = limits.ceilings
    given = None if limits.cap is None else cap
    found = relaxed = problem.solve(stopping, given)
    if not problem.budget or (limits.sites is None and not limits.whole):
        return Best(found, given, found.point)

    bound, rounding_cost = relaxed.value - relaxed.gap, None
    guards = choose_guards(scenario, limits, relaxed.point)
    if limits.sites and limits.has_few_sites:
        search = _site_search(problem, cap, max(limits.peak, problem.budget), guards)
        sites = search.most_useful(relaxed.point, limits.sites)
        if np.count_nonzero(relaxed.point[sites]) < np.count_nonzero(relaxed.point):
            surrogate = problem.surrogate and _guarded(problem.surrogate, guards, problem.budget)
            layout = search_sites(search, surrogate, relaxed.point, limits.sites, scenario.resources.report)
            layout, proved = try_every_set(search, layout, limits.sites)
            sites, bound = layout.sites, max(bound, proved)
            found = problem.solve(stopping, limits.only_at(sites).ceilings, layout.amounts)
        given = cap = limits.only_at(sites).ceilings

    unrounded = found.point
    if limits.whole:
        balls = whole.round_to_whole(unrounded, cap, guards)
        balls = whole.improve_by_moves(problem.objective, problem.curvature, balls, cap, guards, moves)
        value = float(problem.objective(balls)[0])
        rounding_cost = max(value - found.value, 0.0)
        found = found._replace(point=balls, value=value, worth=whole.next_ball_worth(problem.objective, balls, cap))
    bound = max(min(bound, found.value), 0.0)
    found = found._replace(gap=found.value - bound, converged=found.converged and relaxed.converged)
    return Best(found, given, unrounded, True, rounding_cost)


def _site_search(problem: SimplexProblem, cap: Floats, peak: float, guards: Mask) -> SiteSearch:
    objective, sliver = _guarded(problem.objective, guards, problem.budget), guards * _SLIVER * problem.budget
    return SiteSearch(objective, lambda amounts: problem.curvature(amounts + sliver), problem.budget, cap, peak, guards)


def _guarded(objective: Objective, guards: Mask, budget: float) -> Objective:
    sliver = guards * _SLIVER * budget
    return lambda amounts: objective(amounts + sliver)
