"""Whether the first row of a list is a header."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polya_cli.io.readings.evidence import MARGIN, Clue, holding, points
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.tables import arrow, headers
from polya_cli.io.tables.headers import is_named, mentions
from polya_cli.io.tables.numbers import is_value
from polya_cli.io.tables.profile import Profile
from polya_cli.io.tables.table import Table
from polya_cli.io.tables.titles import count_titles

_COLUMN_WORDS = "|".join(
    [headers.SUBJECT, headers.WEIGHT, headers.NOMINEE, headers.TRAIT, headers.RELATION, "date|time"]
)


@dataclass(frozen=True)
class _Top:
    """The first row, above the table as it would be if that were a header."""

    frame: Frame
    cells: list[str]

    @cached_property
    def words(self) -> list[str]:
        return [cell for cell in self.cells if Profile(0, "", [cell]).kind == "word"]

    @cached_property
    def recurring(self) -> set[str]:
        table, rows = self.frame.table, self.frame.rows
        found = arrow.among(table.cells, self.cells[:200])
        for row in table.used[table.used < rows[0]]:
            found = found & ((np.arange(len(found)) - table.starts[row]).view(np.uint64) >= table.lengths[row])
        return set(arrow.coded(arrow.take(table.cells, found))[0].to_pylist()) - {""}

    def stands_apart(self, words: list[str]) -> bool:
        """Among names such as node3 and node4, node1 and node2 are two more."""
        stems = {cell.rstrip("0123456789") for row in self.frame.head for cell in row.cells}
        return bool(words) and not stems.intersection(word.rstrip("0123456789") for word in words)

    @property
    def is_worded(self) -> bool:
        return len(self.words) == len(list(filter(None, self.cells)))

    @property
    def heads_numbers(self) -> bool:
        above = zip(self.cells, self.frame.columns[len(self.frame.header) - len(self.cells) :], strict=False)
        return any(
            cell and (column.at < 2 or not is_value(cell)) and (column.is_numeric or column.kind == "date")
            and all(map(is_value, column.cells[:1000] if column.is_numeric else ()))
            for cell, column in above
        )  # fmt: skip

    @property
    def gives_counts(self) -> bool:
        """As "nodes edges" does."""
        rows, cells = self.frame.rows, self.cells
        if len(cells) > 3 or len(rows) < 4 or not all(cell.isdecimal() and len(cell) < 12 for cell in cells):
            return False
        if cells[1:] and str(len(rows)) != cells[-1 if cells[0] == cells[1] else 1]:
            return False
        nodes = len(arrow.coded(self.frame.table.columns(rows, 0, 1))[0])
        stranger = nodes < int(cells[0]) <= 2 * nodes and cells[-1] not in self.recurring
        return int(cells[0]) == nodes or (stranger if cells[1:] else int(cells[0]) == len(rows))

    @property
    def numbers_columns(self) -> bool:
        """As pandas does, where they have no names."""
        return self.cells[:2] == ["0", "1"] and self.frame.columns[0].kind == "word" and "0" not in self.recurring


_HEADER_CLUES: tuple[Clue[_Top], ...] = (
    Clue(20, "it has a name that `columns` asks for", lambda top: _has_asked_name(top)),
    Clue(
        20, "its corner is empty, above row numbers", lambda top: not top.cells[0] and top.frame.columns[0].counts_rows
    ),
    Clue(
        8,
        "it names two ends",
        lambda top: any(top.stands_apart([top.cells[at] for at in pair]) for pair in headers.named_ends(top.cells)),
    ),
    Clue(
        3,
        "it has the usual names of columns",
        lambda top: top.stands_apart(
            [word for word in top.words if mentions(word, _COLUMN_WORDS) or is_named(word, headers.PLACEHOLDER)]
        ),
    ),
    Clue(3, "a word stands above numbers", lambda top: top.is_worded and top.heads_numbers),
    Clue(3, "it is a cell short, as R writes it", lambda top: len(top.frame.header) > len(top.cells)),
    Clue(-9, "it holds a number", lambda top: not top.is_worded and not (top.gives_counts or top.numbers_columns)),
    Clue(-9, "it is one cell", lambda top: len(top.cells) == 1 < len(top.frame.head[-1].cells)),
    Clue(
        -5,
        "its words come again",
        lambda top: top.is_worded and (top.recurring or len(set(top.words)) < len(top.words)),
    ),
    Clue(-2, "no name comes twice, in any row", lambda top: top.is_worded and _no_name_repeats(top)),
)
_EITHER_WAY: Clue[Any] = Clue(0, "the first row may be a header or a tie", casts_doubt=True)


def frames(table: Table) -> list[Frame]:
    """One, or two if the header is in doubt."""
    titles = count_titles(table.head, headers.names_columns)
    if table.header is not None:
        return [_with_rows(Frame(table, titles, table.header))]
    first = table.head[titles].cells
    if (is_header := headers.surely_names_ends(first)) or len(table.used) == titles + 1:
        return [_with_rows(Frame(table, titles, is_header))]
    below = Frame(table, titles + 1, False)
    if len(first) != below.width and _Top(below, first).gives_counts:
        return [below]
    score = points(holding(_HEADER_CLUES, _Top(headed := Frame(table, titles, True), first)))
    if abs(score) >= MARGIN:
        return [headed if score > 0 else Frame(table, titles, False)]
    return [Frame(table, titles, header, {"header": header}, (_EITHER_WAY,)) for header in (True, False)]


def _with_rows(frame: Frame) -> Frame:
    if not len(frame.rows):
        source = frame.table.source
        raise source.error(f"there is a header and no ties. If it is a tie, use {source.advice(header=False)}.")
    return frame


def _has_asked_name(top: _Top) -> bool:
    asked = {name.casefold() for name in top.frame.table.source.options.columns or () if not name.isdecimal()}
    return not asked.isdisjoint(cell.casefold() for cell in top.cells)


def _no_name_repeats(top: _Top) -> bool:
    columns = top.frame.filled_columns[:2]
    if sum(column.kind == "word" for column in top.frame.filled_columns) > 2:
        return False
    alike = all(column.kind == "word" for column in columns) and not top.heads_numbers
    named = any(mentions(word, _COLUMN_WORDS) for word in top.words)
    return alike and not named and len(set().union(*(column.values for column in columns))) == 2 * len(columns[0].cells)
