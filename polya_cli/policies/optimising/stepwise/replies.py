"""`NextStep.best_reply` for a batch of trials, compiled whole, so that other threads run meanwhile.

It gives the same offers to the last bit. Here arrays are (trials, nodes), and the deciding colour is black.
"""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.compiled.sums import dot, pairwise_sum
from polya_cli.model.exposure import COARSE, links_of, quadrature_span, scratch, trapezoid_weights
from polya_cli.model.exposure_kernels import BLACK_SHARE, RED_SHARE, SIZE, SUPER_RED, evaluate, prepare
from polya_cli.model.graph import Graph
from polya_cli.model.offers import Decisions, Pause, View
from polya_cli.model.sweeps import row_sum
from polya_cli.solvers.simplex import gap_at, marginal
from polya_cli.solvers.spectral import BEST, DIRECTION, EVALUATION, POINT, TRIAL, begin, consider, new_search, propose

# Where the even offer is already the best, its gap is only the quadrature's noise, of about this share.
NOISE = 1e-7
# Between two pauses.
_LINKS_AT_ONCE = 200_000


class Replies:
    """`offers` holds each trial's start, and then its latest answer."""

    def __init__(self, graph: Graph, offers: Floats, cap: Floats | None, tolerance: float, max_iterations: int) -> None:
        self.offers, self._graph, self._cap = offers, graph, cap
        self._stopping = float(tolerance), min(max_iterations, 2**62)
        self._search, self._urns, self._spare = (
            new_search(graph.nodes),
            np.empty((graph.nodes, 4)),
            np.empty((6, graph.nodes)),
        )
        self._prepared = aligned_zeros(0, graph.nodes, 2)
        self._rows, self._links = graph.rows_by_size, links_of(graph)

    def __call__(self, view: View, budget: float, even: Floats, pause: Pause) -> Decisions:
        graph, trials, rows = self._graph, len(self.offers), self._rows
        given = np.array([view.rival.T, view.own.T, view.rival_offer.T], order="C")
        super_urns, spans, outcomes = np.empty((trials, 2, graph.nodes)), np.empty((trials, 3)), np.empty((trials, 2))
        _survey(rows.forward, rows.weights, given, budget, graph.largest_weight, self._search[0], super_urns, spans)
        count = int(spans[:, 2].max())
        # numpy's exp, as in `quadrature`: the compiler's rounds differently.
        points = np.exp(spans[:, :1] + spans[:, 1:2] * np.arange(count)).reshape(trials, -1, LANES)
        if len(self._prepared) < count // LANES:
            self._prepared = aligned_zeros(count // LANES, graph.nodes, 2)
        room = self._urns, self._spare, np.empty_like(points[0]), self._prepared, scratch(graph.nodes), *self._search
        network = self._links, graph.packed.weights, rows.forward, rows.weights, rows.backward, rows.squares
        problem = given[2], super_urns, spans, points, budget, self._cap, even, *self._stopping
        stride = 1 + _LINKS_AT_ONCE // graph.matrix.nnz
        for first in range(0, trials, stride):
            pause()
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
