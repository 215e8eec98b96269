"""views.parquet: the network as the pictures and the page need it, with a row for each node.

`node`, `degree` and `uniform_exposure` are there for all. `neighbours`, `weights`, `name` and `attribute:…` are there
for the nodes that are drawn: all of them, or a part of a large network.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from polya_cli.network.network import Network, Origin
from polya_cli.results.layout import MAX_DRAWN_EDGES, is_drawable
from polya_cli.utils.arrays import Floats, Ints

PART_NODES = 2_000
_ATTRIBUTE = "attribute:"


def views_table(network: Network, uniform_exposure: Floats | None, amounts: Floats) -> pd.DataFrame:
    """`amounts` is the most that any policy gives each node."""
    exposure = np.nan if uniform_exposure is None else uniform_exposure
    views = pd.DataFrame({"node": network.labels, "degree": network.degree, "uniform_exposure": exposure})
    drawn = np.arange(network.nodes) if is_drawable(network) else _part(network, amounts)
    inside = np.zeros(network.nodes, bool)
    inside[drawn] = True
    rows = (np.arange(network.indptr[node], network.indptr[node + 1]) for node in drawn)
    links = [row[inside[network.indices[row]]] for row in rows]
    columns: dict[str, Any] = {"neighbours": [network.indices[row] for row in links]}
    if network.tie_weights is not None:
        columns["weights"] = [network.tie_weights[row] for row in links]
    if network.names:
        columns["name"] = [network.names[node] for node in drawn]
    columns |= {_ATTRIBUTE + name: values[drawn] for name, values in network.attributes.items()}
    return views.join(pd.DataFrame(columns, drawn))


def _part(network: Network, amounts: Floats) -> Ints:
    """The nodes that get the most, and among equals those with the most ties, as far as their ties can be drawn."""
    chosen = np.lexsort((-network.degree, -amounts))[:PART_NODES]
    ties = csr_array((np.ones(len(network.indices), bool), network.indices, network.indptr), (network.nodes,) * 2)
    while ties[chosen][:, chosen].nnz > 2 * MAX_DRAWN_EDGES:
        chosen = chosen[: len(chosen) * 3 // 4]
    return np.sort(chosen)


def drawn_network(views: pd.DataFrame) -> Network | None:
    """Perhaps a part. None for a large network in format 1."""
    if "neighbours" not in views:
        return None
    is_drawn = views["neighbours"].notna().to_numpy()
    rows, number = views[is_drawn], np.cumsum(is_drawn) - 1
    attributes = {
        name.removeprefix(_ATTRIBUTE): column.to_numpy(object, na_value=None)
        for name, column in rows.items()
        if name.startswith(_ATTRIBUTE)
    }
    return Network(
        tuple(rows["node"]),
        np.cumsum([0, *map(len, rows["neighbours"])]).astype(np.int32),
        number[np.concatenate(rows["neighbours"].tolist()).astype(int)].astype(np.int32),
        Origin("views", "parquet"),
        tie_weights=np.concatenate(rows["weights"].tolist()) if "weights" in rows else None,
        attributes=attributes,
        names=tuple(rows["name"].fillna("")) if "name" in rows else None,
    )
