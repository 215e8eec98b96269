"""Core numbers, by Batagelj and Zaversnik's peeling in linear time."""

import numpy as np

from polya_cli.basics.arrays import Ints
from polya_cli.compiled.kernel import kernel
from polya_cli.networks.centrality import Centrality
from polya_cli.networks.structure import Structure, remembered


@remembered
def core(network: Structure) -> Centrality:
    """The largest k for which the node lies in a subgraph whose degrees are all at least k."""
    degree = network.degree.copy()
    queue = np.argsort(degree, kind="stable")
    starts = np.searchsorted(degree[queue], np.arange(degree.max() + 1))
    peel = _peel_cores.for_work(4 * (network.edges + network.nodes))
    peel(network.indptr, network.indices, degree, queue, np.argsort(queue), starts)
    return Centrality(degree.astype(float))


@kernel
def _peel_cores(indptr: Ints, indices: Ints, degree: Ints, queue: Ints, place: Ints, starts: Ints) -> None:
    """`queue` is kept in order of the `degree` that is left, and `starts` says where each degree begins in it."""
    for head in range(len(queue)):
        node = queue[head]
        for other in indices[indptr[node] : indptr[node + 1]]:
            if degree[other] > degree[node]:
                front = starts[degree[other]]
                displaced = queue[front]
                queue[place[other]], place[displaced] = displaced, place[other]
                queue[front], place[other] = other, front
                starts[degree[other]] += 1
                degree[other] -= 1
