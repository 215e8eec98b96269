"""Networks from Python objects."""

from typing import Any

import numpy as np

from polya_cli.networks.build import build_network
from polya_cli.networks.network import Network, Origin


def from_object(graph: Any, min_weight: float | None = None) -> Network:
    """Takes a networkx graph, a scipy sparse matrix or a square numpy array."""
    import networkx as nx
    from scipy.sparse import coo_array

    named = isinstance(graph, nx.Graph)
    matrix = coo_array(nx.to_scipy_sparse_array(graph) if named else graph)
    keep = (matrix.data != 0) & (matrix.data >= (-np.inf if min_weight is None else min_weight))
    labels = [str(node) for node in (graph if named else range(matrix.shape[0]))]
    return build_network(labels, matrix.row[keep], matrix.col[keep], Origin("graph", "matrix"))
