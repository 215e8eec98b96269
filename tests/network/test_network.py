"""The Network type: its matrices, its hashes and the look-up of its attributes."""

import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from polya_cli import InputError, read_network
from polya_cli.network.network import Origin, column_amounts

PATH = read_network(nx.path_graph(3))


def with_columns(**columns):
    return replace(
        PATH,
        attributes={name: np.array(values, None if values[0] == 1 else object) for name, values in columns.items()},
    )


def test_adjacency_is_zero_or_one_and_the_pooling_matrix_has_the_weights():
    graph = nx.DiGraph([(0, 1, {"weight": 3}), (2, 1, {"weight": 0.5})])
    network = read_network(graph, weighted=True, directed=True, self_weight=2)
    network.pooling_matrix.data[:] = network.adjacency.data[:1] = 9
    assert network.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert network.pooling_matrix.toarray().tolist() == [[2, 0, 0], [3, 2, 0.5], [0, 0, 2]]
    assert (network.pooling_matrix_at(7) != network.pooling_matrix).nnz == 0


def test_attributes_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        with_columns(beds=[1.0, 2, 3]).attributes["beds"][0] = 5


def test_the_digest_is_the_one_that_stored_results_hold():
    assert PATH.digest.startswith("175fbea33ca68d09d915f7a3")


def test_the_content_hash_changes_with_all_that_a_policy_can_read():
    variants = [
        PATH,
        read_network(nx.path_graph("abc")),
        read_network(nx.cycle_graph(3)),
        replace(PATH, tie_weights=np.full(4, 2.0)),
        replace(PATH, self_weight=2.0),
        replace(PATH, exact_centrality=True),
        replace(PATH, weighted=True),
        replace(PATH, directed=True),
        replace(PATH, names=("a", "b", "c")),
        with_columns(beds=[1.0, 2, 3]),
        with_columns(beds=[1.0, 2, np.nan]),
        with_columns(cots=[1.0, 2, 3]),
        with_columns(beds=["a", "b", None]),
        with_columns(beds=["a", "b", "None"]),
    ]
    assert len({network.content_hash for network in variants}) == len(variants)
    for network in variants:
        moved = pickle.loads(pickle.dumps(replace(network, origin=Origin("elsewhere.csv", "edgelist"))))
        assert moved.content_hash == network.content_hash


def test_a_column_is_found_in_any_case_unless_that_is_ambiguous():
    assert column_amounts(with_columns(BEDS=[1.0, 2, 3]), "beds")[0].tolist() == [1, 2, 3]
    both = with_columns(BEDS=[1.0, 2, 3], Beds=[1.0, 0, 0])
    assert column_amounts(both, "Beds")[0].tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="'BEDS' and 'Beds'"):
        column_amounts(both, "beds")
    with pytest.raises(InputError, match="Did you mean 'BEDS'"):
        column_amounts(both, "bed")


def test_text_in_a_column_of_amounts_is_located():
    network = with_columns(beds=["4", "n.k.", None])
    with pytest.raises(InputError, match=r"node '1' has 'n\.k\.'"):
        column_amounts(network, "beds")
    origin = Origin("edges.csv", "edgelist", text_cells={"beds": "people.csv, line 3: 'n.k.'"})
    with pytest.raises(InputError, match=r"people\.csv, line 3: 'n\.k\.'") as caught:
        column_amounts(replace(network, origin=origin), "BEDS")
    assert "edges.csv" not in str(caught.value)
