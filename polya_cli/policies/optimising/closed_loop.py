"""Rules that solve the next step anew, at every step of every trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.exposure import COARSE
from polya_cli.model.offers import Decider, Decisions, Pause, View
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.optimising.next_step import NextStep
from polya_cli.solvers.saddle import Pair
from polya_cli.solvers.simplex import Solution, Stopping, dot, gap

# A decision stops at this share of the gap of the even offer.
DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_ITERATIONS = 2000

# From one's own urns, the rival's and the rival's offer.
_Solver = Callable[[Floats, Floats, Floats], Solution]


@dataclass(frozen=True, eq=False)
class _ClosedLoop:
    network: Network
    budgets: tuple[float, float]  # own, rival
    tolerance: float
    max_iterations: int

    def start(self, trials: range, pause: Pause) -> Decider:
        solvers = [self._new_trial() for _ in trials]

        def decide(view: View) -> Decisions:
            solutions = []
            for trial, solve in enumerate(solvers):
                pause()
                solutions.append(solve(*(part[:, trial].copy() for part in (view.own, view.rival, view.rival_offer))))
            offers = np.column_stack([one.point for one in solutions]) * view.effort
            return Decisions(offers, max(one.gap for one in solutions), sum(not one.converged for one in solutions))

        return decide

    def _new_trial(self) -> _Solver:
        raise NotImplementedError

    def _even(self, player: int) -> Floats:
        return np.full(self.network.nodes, self.budgets[player] / self.network.nodes)

    def _stopping(self, even_gap: float, even_gradient: Floats) -> Stopping:
        # Where the even offer is already the best, its gap is only the quadrature's noise.
        noise = 1e-7 * abs(dot(self._even(0), even_gradient))
        return Stopping(max(self.tolerance * even_gap, noise), self.max_iterations, scaled=False)


@dataclass(frozen=True, eq=False)
class BestReplies(_ClosedLoop):
    first: Floats
    solver: str

    def _new_trial(self) -> _Solver:
        offer = self.first

        def decide(own: Floats, rival: Floats, rival_offer: Floats) -> Solution:
            nonlocal offer
            budgets = self.budgets[0], float(rival_offer.sum())
            step = NextStep(graph_of(self.network), own, rival, budgets, COARSE)
            even_gradient = step.exposure(self._even(0), rival_offer)[1]
            stopping = self._stopping(gap(self._even(0), even_gradient), even_gradient)
            solution = step.best_reply(rival_offer, offer, stopping, self.solver)
            offer = solution.point
            return solution

        return decide


@dataclass(frozen=True, eq=False)
class Equilibria(_ClosedLoop):
    first: Pair

    def _new_trial(self) -> _Solver:
        offers = self.first

        def decide(own: Floats, rival: Floats, rival_offer: Floats) -> Solution:
            nonlocal offers
            step = NextStep(graph_of(self.network), own, rival, self.budgets, COARSE)
            _, by_own, by_rival = step.exposure(self._even(0), self._even(1))
            even_gap = gap(self._even(0), by_own) + gap(self._even(1), -by_rival)
            saddle = step.equilibrium(offers, self._stopping(even_gap, by_own))
            offers = saddle.minimiser, saddle.maximiser
            return Solution(saddle.minimiser, saddle.value, saddle.gap, saddle.converged)

        return decide
