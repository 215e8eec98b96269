"""A table of nodes beside the edges: it declares isolated nodes, and its columns become attributes."""

import unicodedata
from dataclasses import replace

import numpy as np

from polya_cli.io import arrow, headers
from polya_cli.io.amounts import Finder, node_finder
from polya_cli.io.assembly import attribute_column
from polya_cli.io.cells import ABSENT, whole_number
from polya_cli.io.headers import is_named
from polya_cli.io.source import Source, listed, shown
from polya_cli.io.table_files import open_table
from polya_cli.io.tables import Table, commonest, count_titles, extent, parts_of
from polya_cli.network.build import rebuilt
from polya_cli.network.network import Network, read_only, shown_names
from polya_cli.utils.text import counted

# The ids are looked for in this many columns, and told by this many rows.
_MAX_COLUMNS = 40
_SAMPLE_ROWS = 5000


def with_node_table(network: Network, source: Source) -> Network:
    source.options = replace(source.options, header=None)
    find = node_finder(network)
    table = open_table(source, lambda cell: find(cell) is not None)
    names, skipped = _names(table, find)
    rows = table.used[skipped:]
    table.check_width(rows[table.lengths[rows] > len(names)], len(names))
    columns = [arrow.to_list(table.columns(rows, at)) for at in range(len(names))]
    key = _key_column(source, network, names, columns, find)
    labels, nodes = _with_new_nodes(source, network, columns[key], table.lines[rows].tolist())
    attributes = {
        name: np.concatenate([values, _none(values, len(labels) - network.nodes)])
        for name, values in network.attributes.items()
    }
    for at, name in enumerate(names):
        if at != key and name:
            attributes[name] = attribute_column(dict(zip(nodes, columns[at], strict=True)), len(labels), source)
    added, unlisted, title = len(labels) - network.nodes, len(labels) - len(nodes), source.part or source.name
    note = f"{counted(len(nodes), 'node')} described by {shown(title)}" + f", {added:,} of them without edges" * bool(
        added
    )
    warnings = [
        f"{source.place}: {counted(unlisted, 'node')} of the network not in this table, and so without attributes."
    ]
    origin = network.origin
    origin = replace(
        origin, notes=(*origin.notes, *source.notes, note), warnings=(*origin.warnings, *warnings * bool(unlisted))
    )
    if added:
        return rebuilt(replace(network, origin=origin), labels, np.arange(network.nodes), attributes)
    attributes = {name: read_only(values) for name, values in attributes.items()}
    return replace(network, origin=origin, attributes=attributes, names=shown_names(network.labels, attributes))


def _none(like: np.ndarray, count: int) -> np.ndarray:
    return np.full(count, None if like.dtype.kind == "O" else np.nan, like.dtype)


def _names(table: Table, find: Finder) -> tuple[list[str], int]:
    """The columns' names, and how many rows stand above the nodes."""
    titles = count_titles(table.head, lambda cells: any(is_named(cell, headers.SUBJECT) for cell in cells[:3]))
    first, body = table.head[titles].cells, table.head[titles + 1 :]
    width = commonest(len(row.cells) for row in body or table.head)
    commented = [names for comment in table.comments[-1:] if len(names := parts_of(comment.lstrip("#% \t"))) == width]
    is_header = not any(find(cell) is not None for cell in first[:2] if cell) and not whole_number(first[0])
    if commented and is_named(commented[0][0], headers.SUBJECT):
        return commented[0], titles
    if is_header or (is_named(first[0], headers.SUBJECT) and find(first[0]) is None):
        # R gives its column of row names no header.
        unnamed = table.quotes_words and width == len(first) + 1
        return [""] * unnamed + first[: max(extent(row.cells) for row in table.head[titles:])], titles + 1
    return [f"column{at + 1}" for at in range(width)], titles


def _key_column(source: Source, network: Network, names: list[str], columns: list[list[str]], find: Finder) -> int:
    """The column that names most of the network's nodes. Where that is a draw, one that is headed as ids are."""

    def fit(at: int) -> tuple[int, bool, bool]:
        found = {find(cell) for cell in columns[at][:_SAMPLE_ROWS] if cell} - {None}
        return len(found), is_named(names[at], "id|nodeid|vertex|node"), bool(names[at])

    key = max(range(min(len(names), _MAX_COLUMNS)), key=fit)
    found = fit(key)[0]
    # Row numbers and ages are among numbered nodes by chance.
    headed = [at for at in range(min(key + 2, len(names))) if fit(at)[1] and 2 * fit(at)[0] > found]
    if not found:
        raise source.error(
            f"no column of this table of nodes holds the ids of {network.origin.name}, such as "
            f"{listed(list(network.labels[:3]))}. Give it such a column."
        )
    return headed[0] if headed else key


def _with_new_nodes(source: Source, network: Network, ids: list[str], lines: list[int]) -> tuple[list[str], list[int]]:
    """All labels, the network's first; and each row's position among them."""
    positions = dict(zip(network.labels, range(network.nodes), strict=True))
    numbered = all(map(whole_number, network.labels[:100]))
    rows: dict[int, int] = {}
    for cell, line in zip(ids, lines, strict=True):
        if cell in ("", ABSENT):
            raise source.error("a node's id is missing. Fill it in, or delete the row.", line)
        label = cell if cell in positions else (numbered and whole_number(cell)) or unicodedata.normalize("NFC", cell)
        node = positions.setdefault(label, len(positions))
        if rows.setdefault(node, line) != line:
            raise source.error(f"{shown(cell)} is also on {source.line_word} {rows[node]}. Keep one.", line)
    return list(positions), list(rows)
