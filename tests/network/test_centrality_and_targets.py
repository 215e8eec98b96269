"""Centralities against networkx, and target sets against their definitions in plain sets."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import polya_cli
from polya_cli import read_network
from polya_cli.compiled.kernel import Kernel
from polya_cli.network import centrality
from tests.cases import nx_graphs


@pytest.fixture(params=["interpreted", "compiled"], autouse=True)
def both_ways(request, monkeypatch):
    compiled = request.param == "compiled"
    monkeypatch.setattr(Kernel, "for_work", lambda kernel, work: kernel if compiled or work > 1e5 else kernel.function)


def in_order(values):
    return np.array([values[node] for node in sorted(values)])


@given(nx_graphs(most=80))
def test_closeness_matches_networkx(graph):
    scale = max(len(graph) - 1, 1) if nx.is_connected(graph) else 1
    np.testing.assert_allclose(read_network(graph).closeness * scale, in_order(nx.closeness_centrality(graph)))


@pytest.mark.parametrize("pivots", [None, 513])
def test_sweeps_give_the_same_closeness(monkeypatch, pivots):
    graph = nx.disjoint_union_all([nx.gnm_random_graph(700, 900, seed=1), nx.star_graph(512), nx.path_graph(30)])
    network = read_network(graph)
    searched = centrality.closeness_from(network, pivots)
    monkeypatch.setattr(centrality, "SWEPT_FROM_WORK", 0)
    monkeypatch.setattr(centrality, "add_distances", Kernel(None))
    swept = centrality.closeness_from(network, pivots)
    assert (swept.values.tolist(), swept.notices) == (searched.values.tolist(), searched.notices)


def test_closeness_over_long_distances_matches_networkx():
    graph = nx.disjoint_union_all([nx.path_graph(300), nx.cycle_graph(90), nx.path_graph(1)])
    np.testing.assert_allclose(read_network(graph).closeness, in_order(nx.closeness_centrality(graph)))


@given(nx_graphs(most=25))
def test_betweenness_matches_networkx(graph):
    expected = in_order(nx.betweenness_centrality(graph, normalized=False))
    np.testing.assert_allclose(read_network(graph).betweenness, expected, atol=1e-9)


def closed(graph, node):
    return {node, *graph[node]}


def outer(graph):
    return {node for node in graph if any(closed(graph, node) < closed(graph, other) for other in graph[node])}


def layered(graph):
    if not (outside := outer(graph)):
        return set(graph)
    chosen = {node for node in set(graph) - outside if outside & set(graph[node])}
    return chosen | layered(graph.subgraph(set(graph).difference(*(closed(graph, node) for node in chosen))))


def dense(graph):
    closeness, taken = nx.closeness_centrality(graph), []
    for node in sorted(graph, key=lambda node: (-round(closeness[node], 12), node)):
        if not nx.is_dominating_set(graph, taken):
            taken.append(node)
    return taken


def pruned(graph):
    taken = dense(graph)
    for node in taken[::-1]:
        if nx.is_dominating_set(graph, set(taken) - {node}):
            taken.remove(node)
    return taken


DEFINITIONS = {"inner": lambda graph: set(graph) - outer(graph), "layered": layered, "dense": dense, "pruned": pruned}


@settings(max_examples=100)
@given(nx_graphs(most=30))
def test_target_sets_follow_their_definitions(graph):
    for algo, definition in DEFINITIONS.items():
        assert polya_cli.targets(graph, algo) == [str(node) for node in sorted(definition(graph))], algo


@pytest.mark.parametrize("seed", range(10))
def test_layered_works_inwards_over_many_rounds(seed):
    graph = nx.random_labeled_tree(150, seed=seed)
    graph.add_edges_from(nx.gnm_random_graph(150, 8, seed=seed).edges)
    assert set(polya_cli.targets(graph, "layered")) == set(map(str, layered(graph)))


def test_twins_do_not_make_each_other_outer():
    assert polya_cli.targets(nx.complete_graph(3), "inner") == ["0", "1", "2"]


def test_large_components_are_estimated_and_say_so_and_small_ones_stay_exact(monkeypatch, caplog):
    monkeypatch.setattr(centrality, "CLOSENESS_EXACT_UP_TO", 500)
    monkeypatch.setattr(centrality, "CLOSENESS_PIVOTS", 256)
    graph = nx.disjoint_union(nx.barabasi_albert_graph(2000, 3, seed=1), nx.path_graph(5))
    estimated, exact = read_network(graph), read_network(graph, exact_centrality=True)

    polya_cli.targets(exact, "dense")
    assert "pivots" not in caplog.text
    polya_cli.targets(estimated, "dense")
    assert "closeness is estimated from 256 seeded pivots" in caplog.text
    assert 0 < np.abs(estimated.closeness / exact.closeness - 1).mean() < 0.02
    assert np.array_equal(estimated.closeness[-5:], exact.closeness[-5:])
    assert np.array_equal(estimated.closeness, read_network(graph).closeness)
