"""Every score by name. A new one is a function of the network, and a line in the table."""

from collections.abc import Callable

import numpy as np

from polya_cli.networks.centrality import Centrality, betweenness, closeness
from polya_cli.networks.scores.cores import core
from polya_cli.networks.scores.walks import eigenvector, pagerank
from polya_cli.networks.structure import Structure

Score = Callable[[Structure], Centrality]


def acquaintance(network: Structure) -> Centrality:
    """How often the node is named, if every node names one of its neighbours at random."""
    return Centrality(network.adjacency @ (1 / np.maximum(network.degree, 1)))


def _times_degree(score: Score) -> Score:
    def product(network: Structure) -> Centrality:
        values, notices = score(network)
        return Centrality(network.degree * values, notices)

    return product


SCORES: dict[str, Score] = {
    "uniform": lambda network: Centrality(np.ones(network.nodes)),
    "degree": lambda network: Centrality(network.degree.astype(float)),
    "closeness": closeness,
    "betweenness": betweenness,
    "central": _times_degree(closeness),
    "degree-betweenness": _times_degree(betweenness),
    "eigenvector": eigenvector,
    "pagerank": pagerank,
    "core": core,
    "acquaintance": acquaintance,
}
