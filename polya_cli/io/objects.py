"""Networks from Python objects."""

from numbers import Real
from typing import Any

import numpy as np

from polya_cli.errors import Dialect, InputError, as_keywords
from polya_cli.io.containers.source import Source, shown
from polya_cli.io.options import ReadOptions
from polya_cli.io.ties.assembly import to_network
from polya_cli.io.ties.listing import TieList, Ties, matrix_ties
from polya_cli.io.ties.two_mode import incidence_ties
from polya_cli.io.ties.weights import read_weight
from polya_cli.network.network import Network


def from_object(graph: Any, options: ReadOptions = ReadOptions(), dialect: Dialect = as_keywords) -> Network:  # noqa: B008 (frozen)
    """Takes a networkx graph, a scipy sparse matrix or a numpy array."""
    # Told by their methods, so that an array does not cost the import of networkx and scipy.
    if isinstance(graph, np.ndarray) or hasattr(graph, "tocoo"):
        source = Source("matrix", b"", options, "", dialect)
        matrix = graph.filled(0) if hasattr(graph, "filled") else graph
        read = incidence_ties if options.two_mode and matrix.ndim == 2 else matrix_ties
        return to_network(read(source, matrix), source, "matrix")[0]
    if hasattr(graph, "is_multigraph"):
        source = Source(str(graph.name or "graph"), b"", options, "", dialect)
        return to_network(_graph_ties(source, graph), source, "networkx")[0]
    raise InputError(
        f"A {type(graph).__name__} is not a network. "
        "Give a networkx graph, a scipy sparse matrix or a square numpy array."
    )


def _graph_ties(source: Source, graph: Any) -> Ties:
    ties = TieList(source)
    labels = {node: str(node) for node in graph}
    for position, (node, values) in enumerate(graph.nodes(data=True)):
        if ties.position(labels[node]) != position:
            raise source.error(f"two nodes are both written {shown(labels[node])}. Give them distinct labels.")
        plain = {str(name): value for name, value in values.items() if isinstance(value, str | Real | np.bool_)}
        ties.describe(labels[node], plain)
    for first, second, weight in graph.edges(data="weight"):
        ties.add(labels[first], labels[second], weight=read_weight(source, weight, None))
    return ties.ties().with_direction(graph.is_directed())
