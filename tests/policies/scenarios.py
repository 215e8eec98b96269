"""Weighted graphs, and situations on them, made without the readers or the runner."""

import numpy as np
from scipy.sparse import csr_array

from polya_cli import read_network
from polya_cli.model.budget import Budget
from polya_cli.model.offers import Fixed, even_offer
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.simulation.scenario import Scenario

KINDS = ["weighted", "one-way", "no self weight"]


def random_matrix(nodes, chance, kind):
    """A, with no empty super urn."""
    matrix = 1.0 * (chance.random((nodes, nodes)) < 0.5)
    if kind != "one-way":
        matrix *= chance.uniform(0.1, 4, matrix.shape)
    np.fill_diagonal(matrix, kind != "no self weight")
    return matrix + np.roll(np.eye(nodes), 1, axis=1) * ~matrix.any(axis=1, keepdims=True)


def graph_from(matrix):
    return PoolingMatrix(csr_array(matrix))


def scenario(network, problem="init", steps=100, budget=None, limits=None, **changes):
    """At the study's settings. `limits` holds the keywords of a Budget."""
    network = read_network(network)
    tens = np.full(network.nodes, 10.0)
    offer = Fixed(tens / 2 if problem == "init" else tens)
    amounts = {"own_initial": tens, "rival_initial": tens, "own_offer": offer, "rival_offer": offer} | changes
    first = amounts["rival_initial"] if problem == "init" else even_offer(amounts["rival_offer"], network.nodes)
    efforts = changes["schedule"][1] if "schedule" in changes and problem != "init" else None
    own = Budget(tens.sum() if budget is None else budget, network.nodes, efforts=efforts, **limits or {})
    rest = {"colour": "black", "steps": steps, "window": 0, "seed": 1, "rival_first": first}
    return Scenario(network, problem, budget=own, rival_budget=Budget(tens.sum(), network.nodes), **rest | amounts)
