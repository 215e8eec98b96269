"""Adjacency lists: a node, then its neighbours, in each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.readings.node_names import NOBODY, number_nodes, sides_apart, with_plain_ids
from polya_cli.io.tables import arrow, headers
from polya_cli.io.tables.table import Row, Table, commonest
from polya_cli.io.tables.titles import count_titles
from polya_cli.io.ties.listing import Ties


@dataclass(frozen=True)
class _Lists:
    table: Table

    @cached_property
    def lengths(self) -> list[int]:
        return [len(row.filled()) for row in self.table.head]

    @property
    def is_marked(self) -> bool:
        # networkx dates the adjacency lists that it writes.
        return self.table.head[0].cells[0].endswith(":") or any(
            line.startswith("# GMT ") for line in self.table.comments
        )

    @property
    def is_ragged(self) -> bool:
        """One odd row is more likely a fault in an edge list."""
        odd = len(self.lengths) - self.lengths.count(commonest(self.lengths))
        return self.lengths.count(1) > 1 or (odd > 1 and max(self.lengths) > 2)

    @cached_property
    def neighbours(self) -> dict[str, set[str]]:
        """Empty unless every node heads one row, and no row names anyone twice."""
        head = [_names(row) for row in self.table.head]
        if len({row[0] for row in head}) < len(head) or not (self.is_marked or self.is_ragged or max(self.lengths) > 2):
            return {}
        # A long edge list must not be gone through only to learn that it is one.
        if len(head) < len(self.table.used) and not (
            self.is_marked or self.is_ragged or _is_mutual({row[0]: set(row[1:]) for row in head})
        ):
            return {}
        rows = [_names(row) for row in self.table.rows(self.table.used)]
        lists = {row[0]: set(row[1:]) for row in rows}
        distinct = len(lists) == len(rows) and all(len(lists[row[0]]) == len(row) - 1 for row in rows)
        return (
            lists
            if distinct and any(lists.values()) and all(lists.keys() >= others for others in lists.values())
            else {}
        )


_CLUES: tuple[Clue[_Lists], ...] = (
    Clue(12, "it is marked as one", lambda lists: lists.is_marked and lists.neighbours),
    Clue(10, "rows differ in length, and every node has one", lambda lists: lists.is_ragged and lists.neighbours),
    Clue(12, "each tie is listed from both ends", lambda lists: _is_mutual(lists.neighbours)),
    Clue(
        0,
        "every node has a row",
        lambda lists: (
            len(lists.neighbours) > 4 and not any(node in others for node, others in lists.neighbours.items())
        ),
        casts_doubt=True,
    ),
)


def readings(table: Table) -> Iterator[Reading]:
    lists, asked = (
        _Lists(table),
        table.source.options.format == "adjlist" or table.source.inner_name.endswith(".adjlist"),
    )
    clues = () if table.header or asked else holding(_CLUES, lists)
    headed = table.header or headers.names_columns(table.head[count_titles(table.head, headers.names_columns)].cells)
    if asked or clues or (not headed and len(set(lists.lengths)) > 1):
        yield Reading("an adjacency list", {"format": "adjlist"}, clues, partial(_read, table))


def _read(table: Table) -> tuple[Ties, str]:
    rows = table.used[bool(table.header) :]
    lists = list(map(_names, table.rows(rows)))
    labels, nodes = number_nodes(table, arrow.texts([name for names in lists for name in names]))
    lengths = np.array(list(map(len, lists)), np.int64)
    firsts = lengths.cumsum() - lengths
    if (nameless := nodes[firsts] == NOBODY).any():
        raise table.source.error("a node's name is missing. Fill it in.", int(table.lines[rows[nameless.argmax()]]))
    # Each node's own cell stands for no tie, and keeps the node on its side.
    targets = nodes.copy()
    targets[firsts] = NOBODY
    ties = with_plain_ids(
        table.source,
        Ties(labels, np.repeat(nodes[firsts], lengths), targets, None, np.repeat(table.lines[rows], lengths)),
    )
    ties = sides_apart(table.source, ties) if table.source.options.two_mode else ties
    return ties.only(ties.targets != NOBODY), "adjlist"


def _is_mutual(lists: dict[str, set[str]]) -> bool:
    """Whether there are ties among the nodes that head these rows, and each is listed from both ends."""
    ties = [(node, other) for node, others in lists.items() for other in others if other in lists]
    return bool(ties) and all(node != other and node in lists[other] for node, other in ties)


def _names(row: Row) -> list[str]:
    """A colon may follow the node."""
    node, *neighbours = row.filled()
    node, _, first = node.partition(": ")
    return [node.removesuffix(":"), *filter(None, [first.strip()]), *(name for name in neighbours if name != ":")]
