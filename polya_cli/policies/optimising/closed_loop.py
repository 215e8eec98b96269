"""Rules that solve the next step anew, at every step of every trial."""

from dataclasses import dataclass

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.exposure import COARSE
from polya_cli.model.process import Decider, Decision, View
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.optimising.next_step import NextStep
from polya_cli.solvers.saddle import Pair
from polya_cli.solvers.simplex import Stopping, dot, gap

# A decision stops at this share of the gap of the even offer.
DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class _ClosedLoop:
    network: Network
    budgets: tuple[float, float]  # own, rival
    tolerance: float
    max_iterations: int

    def _even(self, player: int) -> Floats:
        return np.full(self.network.nodes, self.budgets[player] / self.network.nodes)

    def _stopping(self, even_gap: float, even_gradient: Floats) -> Stopping:
        # Where the even offer is already the best, its gap is only the quadrature's noise.
        noise = 1e-7 * abs(dot(self._even(0), even_gradient))
        return Stopping(max(self.tolerance * even_gap, noise), self.max_iterations, scaled=False)


@dataclass(frozen=True, eq=False)
class BestReplies(_ClosedLoop):
    start: Floats
    solver: str

    def new_trial(self) -> Decider:
        offer = self.start

        def decide(view: View) -> Decision:
            nonlocal offer
            budgets = self.budgets[0], float(view.rival_offer.sum())
            step = NextStep(graph_of(self.network), view.own, view.rival, budgets, COARSE)
            even_gradient = step.exposure(self._even(0), view.rival_offer)[1]
            stopping = self._stopping(gap(self._even(0), even_gradient), even_gradient)
            solution = step.best_reply(view.rival_offer, offer, stopping, self.solver)
            offer = solution.point
            return Decision(offer, solution.gap, solution.converged)

        return decide


@dataclass(frozen=True, eq=False)
class Equilibria(_ClosedLoop):
    start: Pair

    def new_trial(self) -> Decider:
        offers = self.start

        def decide(view: View) -> Decision:
            nonlocal offers
            step = NextStep(graph_of(self.network), view.own, view.rival, self.budgets, COARSE)
            _, by_own, by_rival = step.exposure(self._even(0), self._even(1))
            even_gap = gap(self._even(0), by_own) + gap(self._even(1), -by_rival)
            saddle = step.equilibrium(offers, self._stopping(even_gap, by_own))
            offers = saddle.minimiser, saddle.maximiser
            return Decision(saddle.minimiser, saddle.gap, saddle.converged)

        return decide
