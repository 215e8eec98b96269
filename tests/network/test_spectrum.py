"""The largest eigenvalue, and the SIS epidemic whose threshold it sets."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array, diags_array

from polya_cli import read_network
from polya_cli.model.sis import sis_curve
from polya_cli.network.spectrum import largest_eigenvalue
from tests.cases import nx_graphs, seeds


def network_of(influence):
    influence = csr_array(influence)
    plain = read_network(nx.from_scipy_sparse_array(influence + influence.T))
    weights = influence[np.repeat(np.arange(plain.nodes), plain.degree), plain.indices] if plain.edges else None
    return replace(plain, tie_weights=weights, weighted=True, directed=True, self_weight=3.0)


def arcs(graph, seed):
    chance = np.random.default_rng(seed)
    matrix = nx.to_numpy_array(graph)
    return matrix * chance.uniform(0.1, 5, matrix.shape) * (chance.random(matrix.shape) < 0.6)


@given(nx_graphs(), seeds)
def test_the_eigenvalue_is_lapacks(graph, seed):
    assert largest_eigenvalue(read_network(graph)) == pytest.approx(max(np.linalg.eigvalsh(nx.to_numpy_array(graph))))
    for matrix in (arcs(graph, seed), arcs(graph, seed) + arcs(graph, seed).T, np.triu(arcs(graph, seed))):
        assert largest_eigenvalue(network_of(matrix)) == pytest.approx(max(np.linalg.eigvals(matrix).real), abs=1e-8)


def test_long_thin_networks_match_their_closed_forms():
    def path(nodes):
        return 2 * np.cos(np.pi / (nodes + 1))

    assert largest_eigenvalue(read_network(nx.path_graph(2000))) == pytest.approx(path(2000), rel=1e-9)
    assert largest_eigenvalue(read_network(nx.grid_2d_graph(30, 50))) == pytest.approx(path(30) + path(50), rel=1e-9)
    downhill = diags_array([1.0, 9.0], offsets=[-1, 1], shape=(1000, 1000))
    assert largest_eigenvalue(network_of(downhill)) == pytest.approx(3 * path(1000), rel=1e-9)
    weights = np.random.default_rng(0).uniform(1, 9, 500)
    ring = np.roll(np.diag(weights), 1, axis=1)
    assert largest_eigenvalue(network_of(ring)) == pytest.approx(np.exp(np.log(weights).mean()), rel=1e-9)


def test_a_network_too_tangled_to_factorise():
    matrix = arcs(nx.gnm_random_graph(700, 7000, seed=1), 1)
    vector = np.ones(700)
    for _ in range(100):
        vector = matrix @ vector / vector.sum()
    assert largest_eigenvalue(network_of(matrix)) == pytest.approx(vector.sum(), rel=1e-8)


@given(nx_graphs(), seeds)
def test_sis_follows_its_definition(graph, seed):
    matrix, chance = arcs(graph, seed), np.random.default_rng(seed)
    start, beta = chance.choice([0, 0.3, 1], len(graph)), chance.choice([0, 0.2, 1])
    infected, expected = start, []
    for _ in range(5):
        expected.append(infected.mean())
        infected = infected * 0.6 + (1 - infected) * (1 - ((1 - beta * infected) ** matrix).prod(axis=1))
    # At a beta of 1, a small power of 1 - infected magnifies its rounding.
    assert sis_curve(csr_array(matrix), start, beta, 0.4, 5) == pytest.approx(expected, abs=1e-3 if beta == 1 else 1e-9)


def test_sis_dies_out_just_above_the_threshold():
    network = read_network(nx.karate_club_graph())
    threshold, start = 0.05 * largest_eigenvalue(network), np.full(34, 0.5)
    below, above = (sis_curve(network.influence, start, 0.05, k * threshold, 1000)[-1] for k in (0.95, 1.05))
    assert above < 1e-6 < 1e-2 < below


def test_the_values_of_an_independent_implementation():
    network = read_network(nx.barabasi_albert_graph(100, 1, seed=1))
    assert largest_eigenvalue(network) == pytest.approx(4.6480739, abs=1e-6)
    curve = sis_curve(network.influence, np.full(100, 0.5), 0.15, 0.2, 100)
    assert curve[[0, 9, 99]] == pytest.approx([0.5, 0.377411583, 0.358270594], abs=1e-6)
