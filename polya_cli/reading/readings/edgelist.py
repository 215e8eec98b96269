"""Edge lists and contact lists: one tie in each row."""

import re
from functools import lru_cache

import numpy as np

from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.tables.dialect import find_layout, konect_kind
from polya_cli.reading.tables.numbers import SPREADSHEET_ERROR, is_number, parse_number, whole_number
from polya_cli.reading.tables.table import Layout, Row, Table
from polya_cli.reading.ties import TieList, Ties
from polya_cli.reading.weights import read_weight

_WEIGHT_ATTRIBUTE = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})]+)""")
# How a spreadsheet writes a long id after throwing its last digits away.
_ROUNDED_ID = re.compile(r"[1-9](?:[.,][0-9]{1,5})?E\+(?:1[1-9]|2[0-9])")


def read_edges(table: Table, head: list[Row]) -> tuple[Ties, str]:
    """The ties, and whether the table is an "edgelist" or "contacts". `head` has no titles."""
    layout, kind = find_layout(table, head)
    ties = table.read_in_bulk(layout) or _read_rows(table, layout)
    if table.header is None and not layout.names:
        _check_first_row(table.source, head, layout, ties)
    if konect_kind(table) == "bip":
        return _keep_sides_apart(table.source, ties), kind
    return with_plain_ids(table.source, ties), kind


def _read_rows(table: Table, layout: Layout) -> Ties:
    source, ties, (one, other) = table.source, TieList(table.source), layout.ends
    parse = lru_cache(4096)(lambda cell: parse_number(cell.replace("nan", "nan!"), layout.decimal_mark))
    for row in table.rows_from(layout.first_line):
        line, cells = row
        if len(cells) != layout.width:
            table.check_width(row, layout.width)
        if cells == layout.names and not is_number(cells[one]):
            raise source.error("the header comes again, as when files are joined. Delete it here.", line)
        if layout.weight is None:
            ties.add(cells[one], cells[other], line)
            continue
        cell = cells[layout.weight]
        try:
            weight = parse(cell)
        except ValueError:
            if cell.startswith("{"):
                cell = next(iter(_WEIGHT_ATTRIBUTE.findall(cell)), "")
            weight = read_weight(source, cell, line, layout.decimal_mark)
        ties.add(cells[one], cells[other], line, weight)
    return ties.ties()


def _check_first_row(source: Source, head: list[Row], layout: Layout, ties: Ties) -> None:
    """Refuses a first row that stands apart from the network, as a header or a line of counts would."""
    line, cells = head[0]
    first, second = (cells[at] for at in layout.ends)
    rest, nodes = len(ties.sources) - 1, len(ties.labels)

    def recurs(node: int) -> bool:
        return bool((ties.sources[1:] == node).any() or (ties.targets[1:] == node).any())

    if is_number(first) and is_number(second):
        counts = second == str(rest) and rest >= 5 and first in (str(nodes - 1), str(nodes - 2))
        # pandas numbers the columns that have no name.
        numbering = (first, second) == ("0", "1") and not is_number(head[-1].cells[layout.ends[0]])
        doubtful = (counts or (numbering and not recurs(ties.sources[0]))) and not recurs(ties.targets[0])
        # Where nodes are numbered from 1, the counts of a sparse network are nodes too.
        doubtful |= second == str(rest) and rest >= 4 and first == str(nodes)
    else:
        # Where no name comes twice, the first row is like all the others.
        doubtful = not any(map(is_number, cells)) and nodes < 2 * (rest + 1) and first != second
        doubtful = doubtful and not recurs(ties.sources[0]) and not recurs(ties.targets[0])
    if doubtful:
        raise source.error(
            f"{shown(first)} and {shown(second)} may be a header or the first tie. "
            "Set `header` (--header or --no-header).",
            line,
        )


def _keep_sides_apart(source: Source, ties: Ties) -> Ties:
    """A bipartite KONECT file numbers each of its sides from 1."""
    names = ties.names()
    (left, sources), (right, targets) = (np.unique(end, return_inverse=True) for end in (ties.sources, ties.targets))
    source.notes.append("the two sides' ids prefixed with L and R")
    labels = [f"L{names[node]}" for node in left] + [f"R{names[node]}" for node in right]
    return Ties(labels, sources, targets + len(left), ties.weights)


def with_plain_ids(source: Source, ties: Ties) -> Ties:
    """Where every id is a whole number, 5.0 is the node 5: a program has stored the column as floats."""
    if not isinstance(ties.labels, list):
        return ties
    joined = "".join(ties.labels)
    if "E+" in joined and (rounded := next(filter(_ROUNDED_ID.fullmatch, ties.labels), None)):
        raise source.error(
            f"the id {shown(rounded)} has been rounded by a spreadsheet, so different nodes may share it. "
            "Export the file again with the ids as text."
        )
    if "#" in joined and (failed := next(filter(SPREADSHEET_ERROR.fullmatch, ties.labels), None)):
        raise source.error(f"a spreadsheet's error, {failed}, stands in place of a node. Correct it.")
    if not ("." in joined or "+" in joined) or not all(map(whole_number, ties.labels)):
        return ties
    source.notes.append("ids such as 5.0 read as whole numbers")
    return ties.renamed([whole_number(label) or label for label in ties.labels])
