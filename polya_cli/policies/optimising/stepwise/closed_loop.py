"""Rules that solve the next step anew, at every step of every trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.exposure import COARSE
from polya_cli.model.offers import Decider, Decisions, Pause, View
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.optimising.stepwise.next_step import NextStep
from polya_cli.policies.optimising.stepwise.replies import NOISE, Replies
from polya_cli.solvers.saddle import Pair
from polya_cli.solvers.simplex import Solution, Stopping, dot, fitted, gap

# A decision stops at this share of the gap of the even offer.
DEFAULT_TOLERANCE = 0.01
DEFAULT_MAX_ITERATIONS = 2000

_Budgets = tuple[float, float]
# From both colours' budgets at this step, one's own urns, the rival's and the rival's offer.
_Solver = Callable[[_Budgets, Floats, Floats, Floats], Solution]


@dataclass(frozen=True, eq=False)
class _ClosedLoop:
    network: Network
    budgets: _Budgets  # own, rival
    tolerance: float
    max_iterations: int

    def start(self, trials: range, pause: Pause) -> Decider:
        return self.trial_by_trial(trials, pause)

    def trial_by_trial(self, trials: range, pause: Pause) -> Decider:
        solvers = [self._new_trial() for _ in trials]

        def decide(view: View) -> Decisions:
            solutions, budgets = [], (self.budgets[0] * view.effort, self.budgets[1] * view.rival_effort)
            for trial, solve in enumerate(solvers):
                pause()
                solutions.append(
                    solve(budgets, *(part[:, trial].copy() for part in (view.own, view.rival, view.rival_offer)))
                )
            offers = np.column_stack([one.point for one in solutions])
            return Decisions(offers, max(one.gap for one in solutions), sum(not one.converged for one in solutions))

        return decide

    def _new_trial(self) -> _Solver:
        raise NotImplementedError

    def _even(self, budget: float, cap: Floats | None = None) -> Floats:
        return fitted(np.zeros(self.network.nodes), budget, cap)

    def _stopping(self, even_gap: float, even: Floats, even_gradient: Floats) -> Stopping:
        noise = NOISE * abs(dot(even, even_gradient))
        return Stopping(max(self.tolerance * even_gap, noise), self.max_iterations, scaled=False)


@dataclass(frozen=True, eq=False)
class BestReplies(_ClosedLoop):
    first: Floats
    solver: str
    # On each offer as it is made, with its effort applied.
    cap: Floats | None = None

    def start(self, trials: range, pause: Pause) -> Decider:
        if self.solver != "spectral":
            return self.trial_by_trial(trials, pause)
        cap = None if self.cap is None else np.array(self.cap, float)
        offers = np.tile(self.first, (len(trials), 1))
        replies = Replies(graph_of(self.network), offers, cap, self.tolerance, self.max_iterations)
        last_budget, even = None, self.first

        def decide(view: View) -> Decisions:
            nonlocal last_budget, even
            budget = float(self.budgets[0] * view.effort)
            if budget != last_budget:
                offers[:] = [_carried(offer, budget, cap) for offer in offers]
                last_budget, even = budget, self._even(budget, cap)
            return replies(view, budget, even, pause)

        return decide

    def _new_trial(self) -> _Solver:
        offer = self.first

        def decide(budgets: _Budgets, own: Floats, rival: Floats, rival_offer: Floats) -> Solution:
            nonlocal offer
            step = NextStep(graph_of(self.network), own, rival, (budgets[0], float(rival_offer.sum())), COARSE)
            even = self._even(budgets[0], self.cap)
            even_gradient = step.exposure.for_black(even, rival_offer)[1]
            stopping = self._stopping(gap(even, even_gradient, self.cap), even, even_gradient)
            start = _carried(offer, budgets[0], self.cap)
            solution = step.best_reply(rival_offer, start, stopping, self.solver, self.cap)
            offer = solution.point
            return solution

        return decide


@dataclass(frozen=True, eq=False)
class Equilibria(_ClosedLoop):
    first: Pair
    # On each of one's own offers as it is made, with its effort applied.
    cap: Floats | None = None

    def _new_trial(self) -> _Solver:
        offers = self.first

        def decide(budgets: _Budgets, own: Floats, rival: Floats, rival_offer: Floats) -> Solution:
            nonlocal offers
            step = NextStep(graph_of(self.network), own, rival, budgets, COARSE)
            even, rival_even = self._even(budgets[0], self.cap), self._even(budgets[1])
            _, by_own, by_rival = step.exposure(even, rival_even)
            even_gap = gap(even, by_own, self.cap) + gap(rival_even, -by_rival)
            start = _carried(offers[0], budgets[0], self.cap), _carried(offers[1], budgets[1], None)
            saddle = step.equilibrium(start, self._stopping(even_gap, even, by_own), self.cap)
            offers = saddle.minimiser, saddle.maximiser
            return Solution(saddle.minimiser, saddle.value, saddle.gap, saddle.converged)

        return decide


def _carried(offer: Floats, budget: float, cap: Floats | None) -> Floats:
    """The last offer as a start for this step, whose budget the schedule may have changed."""
    fits = abs(offer.sum() - budget) <= 1e-10 * budget and (cap is None or (offer <= cap).all())
    return offer if fits else fitted(offer, budget, cap)
