"""`NextStep.best_reply` for a batch of trials, compiled whole, so that other threads run meanwhile.

It gives the same offers to the last bit. Here arrays are (trials, nodes), and the deciding colour is black.

Rules that solve the next step anew, at every step of every trial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.simd import aligned_zeros, dot, kernel, pairwise_sum
from polya_cli.model.exposure import (
    BLACK_SHARE,
    COARSE,
    RED_SHARE,
    SIZE,
    SUPER_RED,
    evaluate,
    links_of,
    prepare,
    quadrature_span,
    scratch,
    trapezoid_weights,
)
from polya_cli.model.offers import CheckCancelled, Decider, Decisions, Observation
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.rows import row_sum
from polya_cli.network.network import Network
from polya_cli.optimize.saddle import Pair
from polya_cli.optimize.simplex import Solution, Stopping, gap, gap_at, marginal, scale_to_budget
from polya_cli.optimize.spg import BEST, DIRECTION, EVALUATION, POINT, TRIAL, begin, consider, new_search, propose
from polya_cli.policies.objectives import NextStep
from polya_cli.utils.arrays import Floats

# Where the even offer is already the best, its gap is only the quadrature's noise, of about this share.
NOISE = 1e-7
# Between two pauses.
_LINKS_AT_ONCE = 200_000


class Replies:
    """`offers` holds each trial's start, and then its latest answer."""

    def __init__(
        self, pooling: PoolingMatrix, offers: Floats, cap: Floats | None, tolerance: float, max_iterations: int
    ) -> None:
        self.offers, self._pooling, self._cap = offers, pooling, cap
        self._stopping = float(tolerance), min(max_iterations, 2**62)
        self._search, self._urns, self._spare = (
            new_search(pooling.nodes),
            np.empty((pooling.nodes, 4)),
            np.empty((6, pooling.nodes)),
        )
        self._prepared = aligned_zeros(0, pooling.nodes, 2)
        self._rows, self._links = pooling.rows_by_size, links_of(pooling)

    def __call__(self, view: Observation, budget: float, even: Floats, check_cancelled: CheckCancelled) -> Decisions:
        pooling, trials, rows = self._pooling, len(self.offers), self._rows
        given = np.array([view.rival.T, view.own.T, view.rival_offer.T], order="C")
        super_urns, spans, outcomes = np.empty((trials, 2, pooling.nodes)), np.empty((trials, 3)), np.empty((trials, 2))
        _survey(rows.forward, rows.weights, given, budget, pooling.largest_weight, self._search[0], super_urns, spans)
        count = int(spans[:, 2].max())
        # numpy's exp, as in `quadrature`: the compiler's rounds differently.
        points = np.exp(spans[:, :1] + spans[:, 1:2] * np.arange(count)).reshape(trials, -1, LANES)
        if len(self._prepared) < count // LANES:
            self._prepared = aligned_zeros(count // LANES, pooling.nodes, 2)
        room = self._urns, self._spare, np.empty_like(points[0]), self._prepared, scratch(pooling.nodes), *self._search
        network = self._links, pooling.packed.weights, rows.forward, rows.weights, rows.backward, rows.squares
        problem = given[2], super_urns, spans, points, budget, self._cap, even, *self._stopping
        stride = 1 + _LINKS_AT_ONCE // pooling.matrix.nnz
        for first in range(0, trials, stride):
            check_cancelled()
            _decide(first, min(first + stride, trials), *network, *problem, room, self.offers, outcomes)
        return Decisions(self.offers.T.copy(), float(outcomes[:, 0].max()), trials - int(outcomes[:, 1].sum()))


@kernel
def _multiply(rows: Any, weights: Floats | None, values: Floats, sums: Floats) -> None:
    order, indptr, indices = rows
    for row in range(len(order)):
        sums[order[row]] = row_sum(np.uint32(row), indptr, indices, weights, values)


@kernel
def _survey(
    rows: Any,
    weights: Floats | None,
    given: Floats,
    budget: float,
    largest_weight: float,
    states: Any,
    super_urns: Floats,
    spans: Floats,
) -> None:
    """Each trial's super urns, and the span of the quadrature that they need."""
    for trial in range(len(spans)):
        red, black, smallest, largest = super_urns[trial, 0], super_urns[trial, 1], np.inf, 0.0
        _multiply(rows, weights, given[0, trial], red)
        _multiply(rows, weights, given[1, trial], black)
        for node in range(len(red)):
            smallest, largest = min(smallest, red[node] + black[node]), max(largest, red[node] + black[node])
        largest += largest_weight * (budget + pairwise_sum(given[2, trial], states[0].stack))
        spans[trial, 0], spans[trial, 1], spans[trial, 2] = quadrature_span(smallest, largest, COARSE[0], COARSE[1])


@kernel
def _decide(
    first: int,
    last: int,
    links: Any,
    link_weights: Floats | None,
    rows: Any,
    weights: Floats | None,
    columns: Any,
    squares: Floats | None,
    red_offers: Floats,
    super_urns: Floats,
    spans: Floats,
    all_points: Floats,
    budget: float,
    cap: Floats | None,
    even: Floats,
    tolerance: float,
    max_iterations: int,
    room: Any,
    offers: Floats,
    outcomes: Floats,
) -> None:
    urns, spare, widths, prepared, work, states, vectors = room
    chance, red_offer, reds, gradient, added, sums = spare[0], spare[1], spare[2], spare[3], spare[4], spare[5]
    order, nodes, state, point, tried = links[0], len(even), states[0], vectors[POINT], vectors[TRIAL]
    for trial in range(first, last):
        red, black, offer = super_urns[trial, 0], super_urns[trial, 1], offers[trial]
        for node in range(nodes):
            size = red[node] + black[node]
            sums[node], chance[node] = red[node] / size, black[node] / size
            added[node], tried[node] = sums[node] * red_offers[trial, node], offer[node]
        for place in range(nodes):
            node = order[place]
            urns[place, SUPER_RED], urns[place, SIZE] = red[node], red[node] + black[node]
            urns[place, RED_SHARE], urns[place, BLACK_SHARE] = sums[node], chance[node]
            red_offer[place] = red_offers[trial, node]
        _multiply(rows, weights, added, reds)
        points = all_points[trial, : int(spans[trial, 2]) // LANES]
        trapezoid_weights(points, spans[trial, 1], widths)
        prepare(urns, red_offer, points, widths, prepared)

        evaluate(links, link_weights, urns, even, red_offer, points, prepared, work, gradient, None)
        even_gap = gap_at(even, gradient, cap, marginal(even, gradient, cap))
        begin(states, budget, max(tolerance * even_gap, NOISE * abs(dot(even, gradient))), max_iterations, False)
        needs = EVALUATION
        while needs == EVALUATION:
            value = evaluate(links, link_weights, urns, tried, red_offer, points, prepared, work, gradient, None)
            needs = consider(states, vectors, cap, value, gradient)
            if needs == DIRECTION:
                for node in range(nodes):
                    added[node] = chance[node] * point[node]
                _multiply(rows, weights, added, sums)
                for node in range(nodes):
                    size = (black[node] + sums[node]) + (red[node] + reds[node])
                    added[node] = (red[node] + reds[node]) / (size * size * size)
                _multiply(columns, squares, added, sums)
                for node in range(nodes):
                    sums[node] = chance[node] * sums[node] * (2 / nodes)
                propose(states, vectors, cap, sums)
                needs = EVALUATION
        for node in range(nodes):
            offer[node] = vectors[BEST, node]
        outcomes[trial, 0], outcomes[trial, 1] = state.best_gap, state.converged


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

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        return self.trial_by_trial(trials, check_cancelled)

    def trial_by_trial(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        solvers = [self._new_trial() for _ in trials]

        def decide(view: Observation) -> Decisions:
            solutions, budgets = [], (self.budgets[0] * view.effort, self.budgets[1] * view.rival_effort)
            for trial, solve in enumerate(solvers):
                check_cancelled()
                solutions.append(
                    solve(budgets, *(part[:, trial].copy() for part in (view.own, view.rival, view.rival_offer)))
                )
            offers = np.column_stack([one.point for one in solutions])
            return Decisions(offers, max(one.gap for one in solutions), sum(not one.converged for one in solutions))

        return decide

    def _new_trial(self) -> _Solver:
        raise NotImplementedError

    def _even(self, budget: float, cap: Floats | None = None) -> Floats:
        return scale_to_budget(np.zeros(self.network.nodes), budget, cap)

    def _stopping(self, even_gap: float, even: Floats, even_gradient: Floats) -> Stopping:
        noise = NOISE * abs(dot(even, even_gradient))
        return Stopping(max(self.tolerance * even_gap, noise), self.max_iterations, scaled=False)


@dataclass(frozen=True, eq=False)
class BestReplies(_ClosedLoop):
    first: Floats
    solver: str
    # On each offer as it is made, with its effort applied.
    cap: Floats | None = None

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        if self.solver != "spectral":
            return self.trial_by_trial(trials, check_cancelled)
        cap = None if self.cap is None else np.array(self.cap, float)
        offers = np.tile(self.first, (len(trials), 1))
        replies = Replies(self.network.pooling, offers, cap, self.tolerance, self.max_iterations)
        last_budget, even = None, self.first

        def decide(view: Observation) -> Decisions:
            nonlocal last_budget, even
            budget = float(self.budgets[0] * view.effort)
            if budget != last_budget:
                offers[:] = [_carried(offer, budget, cap) for offer in offers]
                last_budget, even = budget, self._even(budget, cap)
            return replies(view, budget, even, check_cancelled)

        return decide

    def _new_trial(self) -> _Solver:
        offer = self.first

        def decide(budgets: _Budgets, own: Floats, rival: Floats, rival_offer: Floats) -> Solution:
            nonlocal offer
            step = NextStep(self.network.pooling, own, rival, (budgets[0], float(rival_offer.sum())), COARSE)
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
            step = NextStep(self.network.pooling, own, rival, budgets, COARSE)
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
    return offer if fits else scale_to_budget(offer, budget, cap)
