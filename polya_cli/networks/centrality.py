"""Closeness and betweenness: exact, or estimated from seeded pivots where exact values are quadratic work."""

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.basics.errors import InputError
from polya_cli.networks.paths import SWEPT_WORDS, add_dependencies, add_distances, add_distances_singly, sweep_distances
from polya_cli.networks.structure import Structure, remembered

# The largest component for which values are exact, and the number of pivots beyond it.
CLOSENESS_EXACT_UP_TO, CLOSENESS_PIVOTS = 50_000, 1024
BETWEENNESS_EXACT_UP_TO, BETWEENNESS_PIVOTS = 10_000, 1024
# Sweeps read every link once for each unit of distance. They repay their compiling from this much work on.
SWEPT_UP_TO_DEPTH, SWEPT_FROM_WORK = 64, 2e7


class Centrality(NamedTuple):
    values: Floats
    # Says that the values are estimates, if they are.
    notices: tuple[str, ...] = ()


class _Pivots:
    """Up to `limit` sources in each component. Turn k holds the k-th source of every component."""

    def __init__(self, network: Structure, limit: int | None) -> None:
        sizes = np.bincount(network.component)
        self.component_size = sizes[network.component]
        self.turns = int(sizes.max() if limit is None else min(limit, sizes.max()))
        self.in_component = np.minimum(self.component_size, self.turns)
        # Raw bits, because numpy keeps that stream, unlike its shuffles, the same between releases.
        lots = np.arange(network.nodes) if limit is None else np.random.PCG64(0).random_raw(network.nodes)
        by_component = np.lexsort((lots, network.component))
        self.turn = np.empty(network.nodes, np.int64)
        self.turn[by_component] = np.arange(network.nodes) - np.repeat(sizes.cumsum() - sizes, sizes)
        self._by_turn = np.argsort(self.turn, kind="stable")
        self._starts = np.concatenate([[0], np.bincount(self.turn).cumsum()])

    def sources(self, first: int, count: int) -> Ints:
        return self._by_turn[self._starts[first] : self._starts[min(first + count, self.turns)]]

    @property
    def scale(self) -> Floats:
        """From a sum over the pivots to one over all other nodes of the component."""
        return (self.component_size - 1) / np.maximum(self.in_component - (self.turn < self.turns), 1)

    def notices(self, name: str, halves: Floats) -> tuple[str, ...]:
        sampled = self.component_size > self.turns
        if not sampled.any():
            return ()
        first, second = halves[:, sampled]
        error = np.abs(first - second).sum() / max((first + second).sum(), 1)
        return (
            f"Approximation: {name} is estimated from {self.turns:,} seeded pivots. Its mean error, measured "
            f"between two halves of them, is {error:.2%}. Set exact_centrality for exact values.",
        )


def _limit(network: Structure, exact_up_to: int, pivots: int) -> int | None:
    exact = network.exact_centrality or np.bincount(network.component).max() <= exact_up_to
    return None if exact else pivots


@remembered
def closeness(network: Structure) -> Centrality:
    return closeness_from(network, _limit(network, CLOSENESS_EXACT_UP_TO, CLOSENESS_PIVOTS))


@remembered
def betweenness(network: Structure) -> Centrality:
    return betweenness_from(network, _limit(network, BETWEENNESS_EXACT_UP_TO, BETWEENNESS_PIVOTS))


def closeness_from(network: Structure, limit: int | None) -> Centrality:
    """1 / (sum of distances), or the Wasserman–Faust form if the network is disconnected."""
    nodes, pivots = network.nodes, _Pivots(network, limit)
    halves = _distance_sums(network, pivots)
    distances = halves.sum(axis=0) * pivots.scale
    reachable = pivots.component_size - 1.0
    # One division of whole numbers, so that values which tie in theory tie here.
    above, below = (1.0, distances) if network.component.max() == 0 else (reachable**2, (nodes - 1) * distances)
    values = np.divide(above, below, out=np.zeros(nodes), where=below > 0)
    return Centrality(values, pivots.notices("closeness", halves.astype(float)))


def _distance_sums(network: Structure, pivots: _Pivots) -> Ints:
    """Shape (2, nodes): the sums of distances from each half of the pivots."""
    nodes, work = network.nodes, pivots.turns * (network.edges + network.nodes) / 2
    together, singly = add_distances.for_work(work), add_distances_singly.for_work(work)
    halves, queues = np.zeros((2, nodes), np.int64), np.empty((2, nodes + 1), np.uint32)
    indptr, indices = network.indptr.astype(np.uint32), network.indices.astype(np.uint32)
    depth, visits = np.empty(nodes, np.int32), 0
    if work > SWEPT_FROM_WORK:
        singly(indptr, indices, pivots.sources(0, 1), depth, queues[0], np.zeros(nodes, np.int64))
        if depth.max() <= SWEPT_UP_TO_DEPTH:
            return _swept_sums(indptr, indices, pivots)
    for batch, first in enumerate(range(0, pivots.turns, 64)):
        # Over long distances, as on roads or a lattice, searches seldom arrive together and are quicker apart.
        if visits > 24 * nodes:
            for turn in range(first, min(first + 64, pivots.turns)):
                singly(indptr, indices, pivots.sources(turn, 1), depth, queues[0], halves[batch % 2])
        else:
            sources, words = pivots.sources(first, 64), np.zeros((nodes, 3), np.uint64)
            visits = together(indptr, indices, sources, pivots.turn[sources] - first, words, queues, halves[batch % 2])
    return halves


def _swept_sums(indptr: Ints, indices: Ints, pivots: _Pivots) -> Ints:
    nodes, searches = len(pivots.turn), 64 * SWEPT_WORDS
    halves, room = np.zeros((2, nodes), np.int64), np.empty((2 * nodes + 1) * SWEPT_WORDS, np.uint64)
    # Each node's words fill one cache line.
    words = room[-room.ctypes.data % 64 // 8 :][: 2 * nodes * SWEPT_WORDS].reshape(2, nodes, SWEPT_WORDS)
    for first in range(0, pivots.turns, searches):
        sources = pivots.sources(first, searches)
        word, bit = np.divmod(pivots.turn[sources] - first, 64)
        words[:] = 0
        words[0, sources, word] = np.uint64(1) << bit.astype(np.uint64)
        awaited = np.clip(pivots.in_component - first, 0, searches)
        awaited[sources] -= 1
        sweep_distances(indptr, indices, words, awaited, halves)
    return halves


def betweenness_from(network: Structure, limit: int | None) -> Centrality:
    """The number of pairs whose shortest paths run through each node, counted fractionally."""
    nodes, pivots = network.nodes, _Pivots(network, limit)
    search = add_dependencies.for_work(4 * pivots.turns * (network.edges + nodes))
    halves, counts = np.zeros((2, 2, nodes))
    depth, queue = np.full(nodes, -1, np.int32), np.empty(nodes, np.uint32)
    indptr, indices = network.indptr.astype(np.uint32), network.indices.astype(np.uint32)
    for turn in range(pivots.turns):
        search(indptr, indices, pivots.sources(turn, 1), depth, queue, counts, halves[turn % 2])
    if not np.isfinite(halves).all():
        raise InputError(
            f"{network.origin.name}: some nodes are joined by more than 1e308 shortest paths, too many to "
            "compute betweenness. Go by 'central' or 'degree' instead."
        )
    return Centrality(halves.sum(axis=0) * pivots.scale / 2, pivots.notices("betweenness", halves))
