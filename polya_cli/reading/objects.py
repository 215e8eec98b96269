"""Networks from Python objects."""

from typing import Any

import numpy as np

from polya_cli.basics.errors import InputError
from polya_cli.networks.network import Network
from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.options import ReadOptions
from polya_cli.reading.ties import TieList, Ties, matrix_ties, read_weight, to_network


def from_object(graph: Any, min_weight: float | None = None) -> Network:
    """Takes a networkx graph, a scipy sparse matrix or a square numpy array."""
    # Told by their methods, so that an array does not cost the import of networkx and scipy.
    if isinstance(graph, np.ndarray) or hasattr(graph, "tocoo"):
        source = Source("matrix", b"", ReadOptions(min_weight=min_weight), "")
        matrix = graph.filled(0) if hasattr(graph, "filled") else graph
        return to_network(matrix_ties(source, matrix), source, "matrix")
    if hasattr(graph, "is_multigraph"):
        source = Source(str(graph.name or "graph"), b"", ReadOptions(min_weight=min_weight), "")
        return to_network(_graph_ties(source, graph), source, "networkx")
    raise InputError(
        f"A {type(graph).__name__} is not a network. "
        "Give a networkx graph, a scipy sparse matrix or a square numpy array."
    )


def _graph_ties(source: Source, graph: Any) -> Ties:
    ties = TieList(source)
    labels = {node: str(node) for node in graph}
    for position, label in enumerate(labels.values()):
        if ties.position(label) != position:
            raise source.error(f"two nodes are both written {shown(label)}. Give them distinct labels.")
    for first, second, weight in graph.edges(data="weight"):
        ties.add(labels[first], labels[second], weight=read_weight(source, weight, None))
    return ties.ties()
