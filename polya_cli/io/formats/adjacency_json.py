"""JSON that lists each node's neighbours, as networkx's adjacency_data, to_dict_of_lists and to_dict_of_dicts do."""

from typing import Any

_NODE_LINK_KEYS = {"nodes", "links", "edges", "elements", "graph", "data"}


def as_node_link(document: Any) -> Any:
    """Any other document stays as it is."""
    if not isinstance(document, dict):
        return document
    nodes, lists = document.get("nodes"), document.get("adjacency")
    if isinstance(nodes, list) and isinstance(lists, list) and len(nodes) == len(lists):
        if not all(isinstance(node, dict) for node in nodes) or not all(isinstance(row, list) for row in lists):
            return document
        links = [
            entry | {"source": node.get("id"), "target": entry.get("id")} if isinstance(entry, dict) else {}
            for node, row in zip(nodes, lists, strict=True)
            for entry in row
        ]
        return document | {"links": links}
    written = getattr(document, "as_written", document)
    if (
        not written
        or document.keys() & _NODE_LINK_KEYS
        or not all(isinstance(row, list | dict) for row in written.values())
    ):
        return document
    links = [_link(node, other, row) for node, row in written.items() for other in getattr(row, "as_written", row)]
    named = dict.fromkeys(str(link["target"]) for link in links)
    # Records that are keyed by an id look the same, but do not name each other.
    if any(isinstance(link["target"], list | dict) for link in links) or 2 * len(named.keys() & written.keys()) < len(
        named
    ):
        return document
    return {"nodes": list(dict.fromkeys(written) | named), "links": links}


def _link(node: str, other: Any, row: Any) -> dict[str, Any]:
    value = getattr(row, "as_written", row)[other] if isinstance(row, dict) else None
    return (value if isinstance(value, dict) else {"weight": value}) | {"source": node, "target": other}
