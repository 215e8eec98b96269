"""Rough second derivatives of a later step's rate by the initial balls, from those of the first step."""

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.sums import dot
from polya_cli.model.graph import Graph
from polya_cli.model.sweeps import Sweeps, row_sum


class StepOneMetric:
    """Where later steps multiply a node's gradient, they multiply its curvature by about as much.

    On a network with hubs, allowing for that spares two thirds of the iterations.
    """

    def __init__(self, graph: Graph, super_rival: Floats, threads: int) -> None:
        self._graph, self._threads, self._super_rival = graph, threads, super_rival[graph.packed.order]

    def __call__(self, amounts: Floats, gradient: Floats) -> Floats:
        packed, nodes = self._graph.packed, len(amounts)
        derivatives, ratios = np.empty((nodes, 2)), np.empty(nodes)
        with Sweeps(packed, self._threads) as forward, Sweeps(self._graph.packed_transpose, self._threads) as backward:
            forward(_by_size, amounts[packed.order], self._super_rival, derivatives)
            backward(_curvature_per_slope, derivatives, ratios)
        slopes = np.abs(gradient)
        # A node that the rival has yet to reach has no slope, and must not get an endless step for it.
        return ratios[packed.position] * np.maximum(slopes, 1e-3 * dot(amounts, slopes) / amounts.sum())


@kernel
def _by_size(
    first: int,
    last: int,
    indptr: Ints,
    indices: Ints,
    weights: Floats | None,
    amounts: Floats,
    super_rival: Floats,
    derivatives: Floats,
) -> None:
    """The slope and the curvature of each super urn's share."""
    for node in range(np.uint32(first), np.uint32(last)):
        size = super_rival[node] + row_sum(node, indptr, indices, weights, amounts)
        slope = super_rival[node] / size / size
        derivatives[node, 0], derivatives[node, 1] = slope, 2 * slope / size if slope else 0.0


@kernel
def _curvature_per_slope(
    first: int, last: int, indptr: Ints, indices: Ints, weights: Floats | None, derivatives: Floats, ratios: Floats
) -> None:
    for node in range(np.uint32(first), np.uint32(last)):
        slope = curvature = 0.0
        for link in range(indptr[node], indptr[node + 1]):
            weight = 1.0 if weights is None else weights[link]
            slope += weight * derivatives[indices[link], 0]
            curvature += weight * weight * derivatives[indices[link], 1]
        ratios[node] = curvature / slope if slope > 0 else 0.0
