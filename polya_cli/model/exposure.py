"""The expected exposure after one step, and its gradients, in time linear in the edges.

1/s is the integral of exp(-ts) over t, and the draws are independent, so at each t the expectation over all
2^N outcomes factorises over neighbours. docs/methods.md has the formulas.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.model.exposure_kernels import evaluate, prepare
from polya_cli.model.graph import Graph


class Accuracy(NamedTuple):
    spacing: float  # of the points, in log t
    truncation: float  # the share of the integral that may be lost at either end


FINE = Accuracy(0.36, 1e-11)
# For decisions inside a simulation, whose solver stops far above this rule's error of about 1e-6.
COARSE = Accuracy(0.6, 1e-7)


def quadrature(smallest: float, largest: float, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """Points t and weights w, with sum(w * exp(-t * s)) close to 1/s for s from smallest to largest."""
    low, spacing, count = quadrature_span.function(smallest, largest, *accuracy)
    points = np.exp(low + spacing * np.arange(count)).reshape(-1, LANES)
    weights = np.empty_like(points)
    trapezoid_weights(points, spacing, weights)
    return points.ravel(), weights.ravel()


@kernel
def quadrature_span(smallest: float, largest: float, spacing: float, truncation: float) -> tuple[float, float, int]:
    """In log t: the first point, the spacing that fills whole lanes, and the number of points."""
    low = math.log(math.sqrt(truncation) / largest)
    high = math.log(-math.log(truncation) / smallest)
    count = LANES * math.ceil(((high - low) / spacing + 1) / LANES)
    return low, (high - low) / (count - 1), count


@kernel
def trapezoid_weights(points: Floats, spacing: float, weights: Floats) -> None:
    for group in range(len(points)):
        for lane in range(LANES):
            weights[group, lane] = spacing * points[group, lane]
    # Below the first point exp(-ts) is nearly constant, so the points left out sum as a geometric series.
    weights[0, 0] /= 1 - math.exp(-spacing)


class ExpectedExposure:
    """f(x, y): the mean red share of the super urns after the next step, if black offers x and red y.

    Offers may sum to at most `largest_total` together. An offer must not be changed in place between calls.
    """

    def __init__(
        self, graph: Graph, red: Floats, black: Floats, largest_total: float, accuracy: Accuracy = FINE
    ) -> None:
        self._graph, packed = graph, graph.packed
        self.super_red, self.super_black = graph.super_urns(red), graph.super_urns(black)
        size = self.super_red + self.super_black
        # Black's share is not 1 - red's, which would lose a black minority twelve orders of magnitude down.
        self.red_share, self.black_share = self.super_red / size, self.super_black / size
        self._urns = np.column_stack([self.super_red, size, self.red_share, self.black_share])[packed.order]
        points, weights = quadrature(size.min(), size.max() + graph.largest_weight * largest_total, accuracy)
        self._points, self._weights = points.reshape(-1, LANES), weights.reshape(-1, LANES)
        self._red_offer: Floats | None = None
        self._prepared = aligned_zeros(len(self._points), graph.nodes, 2)

    def __call__(self, black_offer: Floats, red_offer: Floats) -> tuple[float, Floats, Floats]:
        """f, and its gradients by black's offer and by red's."""
        by_black, by_red = np.empty((2, len(black_offer)))
        return self._evaluate(black_offer, red_offer, by_black, by_red), by_black, by_red

    def for_black(self, black_offer: Floats, red_offer: Floats) -> tuple[float, Floats]:
        """f, and its gradient by black's offer alone."""
        by_black = np.empty(len(black_offer))
        return self._evaluate(black_offer, red_offer, by_black, None), by_black

    def _evaluate(self, black_offer: Floats, red_offer: Floats, by_black: Floats, by_red: Floats | None) -> float:
        graph = self._graph
        if red_offer is not self._red_offer:
            self._red_offer, self._packed_red_offer = red_offer, red_offer[graph.packed.order]
            prepare(self._urns, self._packed_red_offer, self._points, self._weights, self._prepared)
        offers = np.ascontiguousarray(black_offer), self._packed_red_offer
        work = self._points, self._prepared, scratch(graph.nodes)
        return evaluate(links_of(graph), graph.packed.weights, self._urns, *offers, *work, by_black, by_red)


def links_of(graph: Graph) -> tuple[Ints, ...]:
    forward, backward = graph.packed, graph.packed_transpose
    return forward.order, forward.indptr, forward.indices, backward.indptr, backward.indices


_per_thread = threading.local()


def scratch(nodes: int) -> Floats:
    """Working space that stays warm in the cache from one decision to the next."""
    if getattr(_per_thread, "nodes", None) != nodes:
        _per_thread.nodes, _per_thread.scratch = nodes, aligned_zeros(2, nodes, 2)
    return _per_thread.scratch
