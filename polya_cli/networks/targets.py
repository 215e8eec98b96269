"""The target sets: which nodes a heuristic spends its budget on."""

from collections.abc import Callable

import numpy as np

from polya_cli.basics.arrays import Ints, Mask
from polya_cli.compiled.kernel import kernel
from polya_cli.networks.nesting import peel
from polya_cli.networks.network import Network
from polya_cli.networks.structure import remembered


def everyone(network: Network) -> Mask:
    return np.ones(network.nodes, np.bool_)


@remembered
def inner(network: Network) -> Mask:
    return ~peel(network, rounds=1)[0]


@remembered
def layered(network: Network) -> Mask:
    return peel(network, rounds=network.nodes)[1]


@remembered
def dense(network: Network) -> Mask:
    rank = np.argsort(_by_falling_closeness(network))
    covered_at = rank.copy()
    linked = network.degree > 0
    by_neighbour = np.minimum.reduceat(rank[network.indices], network.indptr[:-1][linked])
    covered_at[linked] = np.minimum(rank[linked], by_neighbour)
    return rank <= covered_at.max()


@remembered
def pruned(network: Network) -> Mask:
    targeted = dense(network).copy()
    covers = (network.adjacency @ targeted + targeted).astype(np.int64)
    last_first = _by_falling_closeness(network)[: targeted.sum()][::-1].copy()
    _prune.for_work(4 * network.edges)(network.indptr, network.indices, last_first, covers, targeted)
    return targeted


TARGET_SETS: dict[str, Callable[[Network], Mask]] = {
    "all": everyone,
    "inner": inner,
    "layered": layered,
    "dense": dense,
    "pruned": pruned,
}
RANKED_BY_CLOSENESS = ("dense", "pruned")


def _by_falling_closeness(network: Network) -> Ints:
    return np.argsort(-network.closeness, kind="stable")


@kernel
def _prune(indptr: Ints, indices: Ints, last_first: Ints, covers: Ints, targeted: Mask) -> None:
    for node in last_first:
        neighbours = indices[indptr[node] : indptr[node + 1]]
        needed = covers[node] == 1
        for other in neighbours:
            needed |= covers[other] == 1
        if not needed:
            targeted[node] = False
            covers[node] -= 1
            for other in neighbours:
                covers[other] -= 1
