"""Writes a network that has no file of its own, so that reading it gives the same one again."""

import json
import math
from typing import Any

from polya_cli.network.network import Network, edge_ends


def kept_network_bytes(network: Network) -> bytes:
    """Node-link JSON that says how it is to be read, so it needs no options."""
    nodes: list[dict[str, Any]] = [{"id": label} for label in network.labels]
    for name, values in network.attributes.items():
        for node, value in zip(nodes, values.tolist(), strict=True):
            absent = isinstance(value, float) and math.isnan(value)
            node.setdefault("attributes", {})[name] = None if absent else value
    marks: dict[str, Any] = {}
    if network.weighted or network.directed or network.self_weight != 1:
        marks = {
            "directed": network.directed,
            "polya": {"weighted": network.weighted, "self_weight": network.self_weight},
        }
    return json.dumps(marks | {"nodes": nodes, "links": _links(network)}).encode()


def _links(network: Network) -> list[dict[str, Any]]:
    labels = network.labels
    if not (network.weighted or network.directed):
        return [
            {"source": labels[one], "target": labels[other]} for one, other in zip(*edge_ends(network), strict=True)
        ]
    arcs = network.influence.T.tocsr().tocoo()
    return [
        {"source": labels[one], "target": labels[other]} | ({"weight": weight} if network.weighted else {})
        for one, other, weight in zip(arcs.row.tolist(), arcs.col.tolist(), arcs.data.tolist(), strict=True)
        if network.directed or one < other
    ]
