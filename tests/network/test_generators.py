"""The fixed shapes against networkx, and the block model against its probabilities."""

import networkx as nx
import numpy as np
import pytest

import polya_cli
from polya_cli import read_network
from polya_cli.network.generators import GENERATORS
from tests.cases import spec, write_spec

SHAPES = [
    *((name, {"nodes": 1}, nx.empty_graph(1)) for name in ("complete", "star", "path")),
    ("complete", {"nodes": 12}, nx.complete_graph(12)),
    ("star", {"nodes": 12}, nx.star_graph(11)),
    ("path", {"nodes": 12}, nx.path_graph(12)),
    ("cycle", {"nodes": 12}, nx.cycle_graph(12)),
    ("grid", {"rows": 3, "columns": 4}, nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
    ("grid", {"rows": 4, "columns": 1}, nx.path_graph(4)),
    ("stochastic-block", {"sizes": [2, 3], "p_in": 0, "p_out": 1}, nx.complete_bipartite_graph(2, 3)),
    ("stochastic-block", {"sizes": [4, 4], "p": [[1, 0], [0, 1]]}, nx.caveman_graph(2, 4)),
]


@pytest.mark.parametrize(("name", "parameters", "graph"), SHAPES)
def test_shapes_are_those_of_networkx(name, parameters, graph):
    generator = GENERATORS[name](**parameters)
    assert generator.build().digest == read_network(graph).digest
    assert generator.size() == (len(graph), len(graph.edges))
    assert generator.is_random == (name == "stochastic-block")


def test_each_pair_has_the_chance_of_its_blocks():
    p, block, draws = np.array([[0.9, 0.05], [0.05, 0.4]]), [0, 0, 0, 1, 1], 2000
    generator, counts = GENERATORS["stochastic-block"](sizes=[3, 2], p=p.tolist()), np.zeros((5, 5))
    for seed in range(draws):
        for pair in generator.model_copy(update={"seed": seed}).edge_list():
            counts[pair] += 1
    chance = np.triu(p[np.ix_(block, block)], 1)
    # Four standard errors.
    assert (np.abs(counts / draws - chance) <= 4 * np.sqrt(chance * (1 - chance) / draws)).all()


@pytest.mark.parametrize(
    "network",
    [
        {"generator": "stochastic-block", "sizes": [8, 9], "p": [[0.5, 0.1], [0.1, 0.6]], "seed": 4},
        {"generator": "grid", "rows": 3, "columns": 5},
    ],
)
def test_a_stored_spec_makes_the_same_network(workplace, network):
    first = polya_cli.run(spec(network=network, trials=0), out="first", plots=False)
    assert polya_cli.run("first/spec.yaml").curves.equals(first.curves)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"generator": "complete", "nodes": 10_000}, "over 30,000,000 edges"),
        ({"sizes": [6_000_000] * 2, "p_in": 0, "p_out": 0}, "over 10,000,000 nodes"),
        ({"generator": "cycle", "nodes": 2}, "3 nodes or more"),
        ({"generator": "grid", "rows": 4000, "columns": 3000}, "over 10,000,000 nodes"),
        ({"sizes": [5, 5], "p_in": 0.5}, "both p_in and p_out"),
        ({"sizes": [5], "p_in": 0.5, "p_out": 0, "p": [[1]]}, "or the matrix p"),
        ({"sizes": [5, 5], "p": 0.5}, "a row for each block"),
        ({"sizes": [5, 5], "p": [[1, 0], [0]]}, "2 by 2"),
        ({"sizes": [5, 5], "p": [[1, 0], [0.1, 1]]}, "symmetric"),
        ({"sizes": 5, "p_in": 1, "p_out": 0}, "such as [50, 50]"),
        ({"sizes": [5, 0], "p_in": 1, "p_out": 0}, "greater than or equal to 1"),
    ],
)
def test_parameters_that_do_not_fit_are_refused(polya, network, words):
    write_spec(network={"generator": "stochastic-block"} | network)
    assert words in polya("run spec.yaml", status=2).stderr
