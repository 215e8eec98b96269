"""Any graph, in any format and row order, is the same network."""

from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polya_cli.io.files import read_file
from polya_cli.io.opening import from_object
from tests.io.writers import NUMBERED, WRITERS, Graph, write_matrix_market

AWKWARD = [
    "NA", "null", "Ann Lee", "Lee, Ann", "Zoë", "李", "#tag", "5%", "=A1", "<b>", "[red]", "$x$", "O'Neil",
    'say "hi"', "a;b", "007", "7", "-1", "0", "1", "a", "b", "i", "j", "node1", "node2",
]  # fmt: skip


@st.composite
def graphs(draw, labels):
    """A graph, and the same graph with its nodes, edges and ends in another order."""
    nodes = draw(labels)
    edges = draw(st.lists(st.sampled_from(list(combinations(nodes, 2))), min_size=1, unique=True))
    turned = [edge[::-1] if draw(st.booleans()) else edge for edge in draw(st.permutations(edges))]
    return Graph(nodes, edges), Graph(draw(st.permutations(nodes)), turned)


def numbered(first):
    return st.integers(2, 9).map(lambda count: [str(first + node) for node in range(count)])


named = st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=9, unique=True).filter(
    # Among numbers, these are missing values.
    lambda names: set(names) - {"NA", "null", "007", "7", "-1", "0", "1"} or not {"NA", "null"} & set(names)
)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "graph.mat"])
@settings(max_examples=15)
@given(data=st.data())
def test_the_digest_is_the_same(name, tmp_path, data):
    graph, shuffled = data.draw(graphs(numbered(0) if name in NUMBERED else named | numbered(0)))
    assert read_file(WRITERS[name](shuffled, tmp_path)).digest == from_object(graph.networkx()).digest


def test_the_digest_is_the_same_from_matlab(tmp_path):
    """Once only, since each file costs a process."""
    graph = Graph(AWKWARD, list(combinations(AWKWARD[::2], 2)))
    assert read_file(WRITERS["graph.mat"](graph, tmp_path)).digest == from_object(graph.networkx()).digest


@given(pair=graphs(numbered(1)))
def test_the_digest_is_the_same_from_matrix_market(tmp_path, pair):
    graph, shuffled = pair
    assert read_file(write_matrix_market(shuffled, tmp_path)).digest == from_object(graph.networkx()).digest
