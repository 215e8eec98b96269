"""Draws from the package's own engine, to fit."""

import networkx as nx
import numpy as np

from polya_cli import read_network
from polya_cli.model.offers import Fixed
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import Process
from polya_cli.model.reference import ReferenceEngine


def weighted_arcs(nodes, seed=1):
    graph, random = nx.gnp_random_graph(nodes, 3 / nodes, seed=seed, directed=True), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: random.uniform(0.2, 2) for edge in graph.edges}, "weight")
    return read_network(graph, weighted=True, directed=True)


class _Draws:
    steps = None

    def __init__(self):
        self.seen = []

    def observe(self, snapshot):
        self.seen.append(snapshot.drew_red)


def simulated(network, parameters, memory, steps, trials=1, missing=0.0):
    """Returns the draws with shape (trials, steps, nodes), of which a share is NaN."""
    red, black, delta, self_weight = parameters
    ones, draws = np.ones(network.nodes), _Draws()
    process = Process((red * ones, black * ones), (Fixed(delta * ones), Fixed(ones)), steps, memory)
    pooling = PoolingMatrix.from_adjacency(network.influence, self_weight)
    ReferenceEngine(pooling, process, 1).run(range(trials), lambda: None, [draws])
    values = np.array(draws.seen, float).transpose(2, 0, 1)
    return np.where(np.random.default_rng(0).random(values.shape) < missing, np.nan, values)
