"""Rows of text cells, whether they came from text, a workbook, Parquet or an array."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from polya_cli.basics.wording import counted
from polya_cli.reading.containers.source import Source
from polya_cli.reading.tables.numbers import is_number
from polya_cli.reading.ties import Ties

# What a table means is judged from this many rows, so the judgement is the same for every way of reading it.
HEAD_ROWS = 1000
_MAX_TITLE_ROWS = 20


class Row(NamedTuple):
    line: int
    cells: list[str]

    def filled(self) -> list[str]:
        return list(filter(None, self.cells))


@dataclass(frozen=True)
class Layout:
    """Where the ties of an edge list are. Columns are counted from 0."""

    first_line: int
    width: int
    ends: tuple[int, int]
    weight: int | None
    decimal_mark: str | None
    # The header's cells, if there is one.
    names: list[str]


@dataclass
class Table:
    source: Source
    # Starts a new pass over the rows, including those whose cells are all empty.
    rows: Callable[[], Iterator[Row]]
    # Whether the first row is a header, if the format or the user has said.
    header: bool | None
    # Reads a large edge list at once, or gives None to have it read row by row.
    read_in_bulk: Callable[[Layout], Ties | None] = lambda layout: None
    # The comments above the first row.
    comments: list[str] = field(default_factory=list)

    @cached_property
    def _first_rows(self) -> list[Row]:
        return list(islice(self.rows(), HEAD_ROWS))

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that hold something."""
        head = list(islice((row for row in self.all_rows() if any(row.cells)), HEAD_ROWS))
        if not head:
            raise self.source.error("it holds no rows. Check that it is the right file and was saved whole.")
        return head

    def all_rows(self) -> Iterator[Row]:
        yield from self._first_rows
        if len(self._first_rows) == HEAD_ROWS:
            yield from islice(self.rows(), HEAD_ROWS, None)

    def rows_from(self, line: int) -> Iterator[Row]:
        return (row for row in self.all_rows() if row.line >= line and any(row.cells))

    def check_width(self, row: Row, width: int, advice: str = "") -> None:
        if len(row.cells) < width or any(row.cells[width:]):
            found = len(row.cells) if len(row.cells) < width else extent(row.cells)
            raise self.source.error(
                f"{counted(width, 'cell')} expected, as in the rest of the table, and {found} found. "
                f"Correct the row, and quote any name that holds the separator.{advice}",
                row.line,
            )

    def note_titles(self, count: int) -> None:
        if count:
            first, last, word = self.head[0].line, self.head[count - 1].line, self.source.line_word
            place = f"{word} {first}" if count == 1 else f"{word}s {first} to {last}"
            self.source.notes.append(f"{place} taken as a title")


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1]), 0)


def commonest(values: Iterable[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def count_titles(head: list[Row], is_header: Callable[[list[str]], bool]) -> int:
    """How many rows stand above the table. A row that shares a name with the table is never one of them."""
    sample = head[:200]
    for at, row in enumerate(sample[:_MAX_TITLE_ROWS]):
        if is_header(row.cells):
            below = {cell for later in head[at + 1 :] for cell in later.cells if not is_number(cell)}
            above = [earlier.filled() for earlier in sample[:at]]
            if not any(all(map(is_number, cells)) or below.intersection(cells[:2]) for cells in above):
                return at
    width = commonest(len(row.filled()) for row in reversed(sample))
    numeric = all(map(is_number, sample[-1].filled()[:50]))
    for at, row in enumerate(sample[:-1][:_MAX_TITLE_ROWS]):
        cells = row.filled()
        # A matrix's header may lack the corner, and its cells may be empty.
        odd_length = len(row.cells) not in (len(sample[-1].cells), len(sample[-1].cells) - 1)
        prose = odd_length and numeric and not any(map(is_number, cells[:2]))
        alone = len(cells) == 1 and width > 1 and not is_number(cells[0])
        titled = alone or prose or cells[0].endswith(":")
        if not titled or _shares_a_name(cells, width, head[at + 1 :]):
            return at
    return min(len(sample) - 1, _MAX_TITLE_ROWS)


def parts_of(cell: str) -> list[str]:
    """What one cell would be under any other separator."""
    return re.split(r"[\s,;|]+", cell)


def _shares_a_name(cells: list[str], width: int, later: list[Row]) -> bool:
    """A lone cell may be a row of the table that was typed with the wrong separator."""
    names = {cells[0]}
    if len(cells) == 1 and len(parts := parts_of(cells[0])) == width:
        if all(map(is_number, parts)):
            return True
        names |= {part for part in parts if not is_number(part)}
    return any(names.intersection(row.cells) for row in later)
