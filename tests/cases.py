"""Small graphs and specs for the tests."""

import sys
from pathlib import Path

import networkx as nx
import numpy as np
import yaml
from hypothesis import strategies as st

from polya_cli import read_network

ROOT = Path(__file__).parent.parent
POLYA = [sys.executable, "-m", "polya_cli"]
TREE = {"generator": "barabasi-albert", "nodes": 30, "m": 1}


@st.composite
def nx_graphs(draw, most=12):
    """Any graph, disconnected ones and lone nodes included."""
    nodes = draw(st.integers(1, most))
    return nx.gnp_random_graph(nodes, draw(st.sampled_from([0.1, 0.25, 0.5, 0.9])), seed=draw(st.integers(0, 10**6)))


seeds = st.integers(0, 10**6)


def model_graph(graph):
    return read_network(graph).pooling


def closed_adjacency(graph):
    return nx.to_numpy_array(graph, nodelist=sorted(graph)) + np.eye(len(graph))


def spec(**changes):
    return {
        "network": TREE,
        "problem": "init",
        "steps": 8,
        "trials": 40,
        "policies": ["uniform", "inner-central"],
    } | changes


def write_spec(path="spec.yaml", **changes):
    Path(path).write_text(yaml.safe_dump(spec(**changes), sort_keys=False, allow_unicode=True), encoding="utf-8")
    return Path(path)


def amounts(allocation):
    return np.array(list(allocation.values()))


def contents(folder):
    """The files that lie directly in a folder."""
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
