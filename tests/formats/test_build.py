import numpy as np
import pytest

from polya_cli.networks import neighbour_lists
from polya_cli.networks.build import build_network
from polya_cli.networks.structure import Origin


@pytest.mark.parametrize("count", [1, 40, 4096, 10_000, 3_000_000])
def test_the_compiled_sort_agrees_with_numpy(monkeypatch, count):
    chance = np.random.default_rng(count)
    nodes = np.append(chance.integers(count, size=300), [0, count - 1])
    sources, targets = chance.choice(nodes, (2, 20_000))
    expected = neighbour_lists.neighbour_lists(sources, targets, count)
    monkeypatch.setattr(neighbour_lists, "MIN_COMPILED_TIES", 0)
    found = neighbour_lists.neighbour_lists(sources, targets, count)
    assert all(map(np.array_equal, found, expected))


def test_many_numbered_nodes_are_ordered_as_numbers():
    network = build_network(np.arange(120_000)[::-1], np.array([0]), np.array([1]), Origin("a", "b"))
    assert network.labels == tuple(map(str, range(120_000)))
    assert network.indices.tolist() == [119_999, 119_998]
