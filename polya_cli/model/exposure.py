"""The expected exposure after one step, and its gradients, in time linear in the edges.

1/s is the integral of exp(-ts) over t, and the draws are independent, so at each t the expectation over all
2^N outcomes factorises over neighbours. The lanes hold quadrature points. docs/methods.md has the formulas.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.lanes import aligned_zeros, exp, lane_sum, load, multiply_add, splat, store
from polya_cli.model.graph import Graph


class Accuracy(NamedTuple):
    spacing: float  # of the points, in log t
    truncation: float  # the share of the integral that may be lost at either end


FINE = Accuracy(0.36, 1e-11)
# For decisions inside a simulation, whose solver stops far above this rule's error of about 1e-6.
COARSE = Accuracy(0.6, 1e-7)


def quadrature(smallest: float, largest: float, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """Points t and weights w, with sum(w * exp(-t * s)) close to 1/s for s from smallest to largest."""
    low = math.log(math.sqrt(accuracy.truncation) / largest)
    high = math.log(-math.log(accuracy.truncation) / smallest)
    count = LANES * math.ceil(((high - low) / accuracy.spacing + 1) / LANES)
    spacing = (high - low) / (count - 1)
    points = np.exp(low + spacing * np.arange(count))
    weights = spacing * points
    # Below the first point exp(-ts) is nearly constant, so the points left out sum as a geometric series.
    weights[0] /= 1 - math.exp(-spacing)
    return points, weights


class ExpectedExposure:
    """f(x, y): the mean red share of the super urns after the next step, if black offers x and red y.

    Offers may sum to at most `largest_total` together. An offer must not be changed in place between calls.
    """

    def __init__(
        self, graph: Graph, red: Floats, black: Floats, largest_total: float, accuracy: Accuracy = FINE
    ) -> None:
        self._packed = packed = graph.packed
        self.super_red, self.super_black = graph.super_urns(red), graph.super_urns(black)
        size = self.super_red + self.super_black
        # Black's share is not 1 - red's, which would lose a black minority twelve orders of magnitude down.
        self.red_share, self.black_share = self.super_red / size, self.super_black / size
        self._urns = np.column_stack([self.super_red, size, self.red_share, self.black_share])[packed.order]
        points, weights = quadrature(size.min(), size.max() + largest_total, accuracy)
        self._points, self._weights = points.reshape(-1, LANES), weights.reshape(-1, LANES)
        self._red_offer: Floats | None = None
        self._prepared = np.empty((len(self._points), graph.nodes, 2, LANES))

    def __call__(self, black_offer: Floats, red_offer: Floats) -> tuple[float, Floats, Floats]:
        """f, and its gradients by black's offer and by red's."""
        packed = self._packed
        if red_offer is not self._red_offer:
            self._red_offer, self._packed_red_offer = red_offer, red_offer[packed.order]
            _prepare(self._urns, self._packed_red_offer, self._points, self._weights, self._prepared)
        gradients = np.zeros((2, len(black_offer)))
        value = _evaluate(
            packed.indptr,
            packed.indices,
            packed.order,
            self._urns,
            black_offer,
            self._packed_red_offer,
            self._points,
            self._prepared,
            _scratch(len(black_offer)),
            gradients,
        )
        return value, gradients[0], gradients[1]


_per_thread = threading.local()


def _scratch(nodes: int) -> Floats:
    """Working space that stays warm in the cache from one decision to the next."""
    if getattr(_per_thread, "nodes", None) != nodes:
        _per_thread.nodes, _per_thread.scratch = nodes, aligned_zeros(2, nodes, 2)
    return _per_thread.scratch


_SUPER_RED, _SIZE, _RED_SHARE, _BLACK_SHARE = range(4)


@kernel
def _prepare(urns: Floats, red_offer: Floats, points: Floats, weights: Floats, prepared: Floats) -> None:
    """The two factors that black's offer does not change: p·exp(-ty) and w·exp(-tT)."""
    for group in range(len(points)):
        t, weight, rows = load(points, group), load(weights, group), prepared[group]
        offer, discount = 0.0, splat(1.0)
        for node in range(len(urns)):
            if red_offer[node] != offer:
                offer = red_offer[node]
                discount = exp(t * -offer)
            store(rows, 2 * node, discount * urns[node, _RED_SHARE])
            store(rows, 2 * node + 1, exp(t * -urns[node, _SIZE]) * weight)


@kernel
def _evaluate(
    indptr: Ints,
    indices: Ints,
    order: Ints,
    urns: Floats,
    black_offer: Floats,
    red_offer: Floats,
    points: Floats,
    prepared: Floats,
    scratch: Floats,
    gradients: Floats,
) -> float:
    nodes = len(urns)
    draws, terms = scratch[0], scratch[1]  # per node: (φ, q) and (W, W·M)
    value = splat(0.0)
    for group in range(len(points)):
        t, fixed = load(points, group), prepared[group]
        for node in range(nodes):
            offer, if_red = black_offer[order[node]], load(fixed, 2 * node)
            # Most nodes are offered nothing, and need no exponential.
            if_black = exp(t * -offer) if offer else splat(1.0)
            phi = multiply_add(if_black, urns[node, _BLACK_SHARE], if_red)
            store(draws, 2 * node, phi)
            store(draws, 2 * node + 1, if_red / phi)
        for node in range(nodes):
            product, red = load(fixed, 2 * node + 1), splat(urns[node, _SUPER_RED])
            for link in range(indptr[node], indptr[node + 1]):
                other = indices[link]
                product *= load(draws, 2 * other)
                red = multiply_add(load(draws, 2 * other + 1), red_offer[other], red)
            store(terms, 2 * node, product)
            store(terms, 2 * node + 1, product * red)
            value += product * red
        for node in range(nodes):
            products = reds = splat(0.0)
            for link in range(indptr[node], indptr[node + 1]):
                products += load(terms, 2 * indices[link])
                reds += load(terms, 2 * indices[link] + 1)
            q = load(draws, 2 * node + 1)
            black_pull = t * (1.0 - q)
            v = black_pull * q * red_offer[node]
            gradients[0, order[node]] += lane_sum(products * v - black_pull * reds) / nodes
            gradients[1, order[node]] += lane_sum(products * (q - v) - t * q * reds) / nodes
    return lane_sum(value) / nodes
