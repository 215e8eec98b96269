"""What speaks for a table as an adjacency matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.reading.readings.evidence import Clue, Reading, holding
from polya_cli.reading.readings.matrices import damaged
from polya_cli.reading.readings.matrices.grids import Grid, grid_ties, grid_values
from polya_cli.reading.readings.matrices.squares import grids_in
from polya_cli.reading.readings.node_names import with_plain_ids
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.numbers import is_missing, is_number, is_value, whole_number
from polya_cli.reading.tables.table import Table
from polya_cli.reading.tables.titles import count_titles
from polya_cli.reading.ties.listing import Ties

# An edge list with more columns of numbers than this, and as many rows, is too strange to consider.
_WIDEST_EDGE_LIST = 5
# How many rows that were not told as titles may yet stand above a labelled matrix.
_UNTOLD_TITLES = 3


@dataclass(frozen=True)
class _Square:
    table: Table
    grid: Grid

    @property
    def size(self) -> int:
        return len(self.grid.rows)

    @cached_property
    def corner_cells(self) -> list[str]:
        return [cell for row in self.grid.rows[:_WIDEST_EDGE_LIST] for cell in row.cells[:50]]

    @cached_property
    def values(self) -> Floats | None:
        """None if a cell is no number."""
        try:
            return grid_values(self.table.source, self.grid)
        except InputError:
            return None

    @property
    def is_hollow(self) -> bool:
        return self.values is not None and not self.values.diagonal().any()

    @property
    def is_symmetric(self) -> bool:
        return self.values is not None and np.array_equal(self.values, self.values.T)

    @property
    def is_binary(self) -> bool:
        return self.values is not None and bool(((self.values == 0) | (self.values == 1)).all())

    @cached_property
    def is_labelled(self) -> bool:
        grid = self.grid
        enough = not grid.corner or self.size > 1 + is_number(grid.corner)
        return grid.labels_agree() and enough and not (self.size <= 3 and self.counts_from_zero)

    @property
    def counts_from_zero(self) -> bool:
        """pandas numbers both the rows and the columns of a short edge list so, too."""
        return self.grid.labels_agree() and (self.grid.left or [])[0] == "0"

    @property
    def is_triangle(self) -> bool:
        rows = list(enumerate(self.grid.rows))
        halves = (
            all(not any(row.cells[at + 1 :]) for at, row in rows),
            all(not any(row.cells[:at]) for at, row in rows),
        )
        return not self.grid.top and self.size > 2 and any(halves)

    @property
    def has_words(self) -> bool:
        """In a larger square, one word is a bad cell, to be reported as such."""
        edge = [*self.grid.rows[0].cells, *(row.cells[0] for row in self.grid.rows[1:])]
        return any(sum(not is_value(cell) for cell in cells) > (self.size > 3) for cells in (edge, self.corner_cells))

    @property
    def numbers_disagree(self) -> bool:
        top, left = self.grid.top or [], self.grid.left or []
        return bool(top and left) and not self.grid.labels_agree() and all(map(is_number, top + left))

    @property
    def is_unlike_a_list(self) -> bool:
        """Three rows of three whole numbers can be symmetric by chance."""
        labelled = self.grid.top or self.grid.left
        marked = (
            self.size > 3
            or labelled
            or "" in self.corner_cells
            or any(not whole_number(cell) for cell in self.corner_cells)
        )
        return self.size > 2 and bool(marked)


_CLUES: tuple[Clue[_Square], ...] = (
    Clue(24, "rows and columns have the same labels", lambda square: square.is_labelled),
    Clue(20, "it is a large square of numbers", lambda square: square.size > _WIDEST_EDGE_LIST),
    Clue(
        -12,
        "the header names columns of a list",
        lambda square: (
            not square.is_labelled and square.grid.left and headers.is_named(square.grid.corner, headers.SUBJECT)
        ),
    ),
    Clue(
        14,
        "it holds only 0 and 1",
        lambda square: (
            square.is_binary
            and (
                square.size > 2
                or (square.is_hollow and (square.counts_from_zero or not (square.grid.top or square.grid.left)))
            )
        ),
    ),
    Clue(
        14,
        "it is symmetric, with zeros on its diagonal",
        lambda square: square.is_hollow and square.is_symmetric and square.is_unlike_a_list,
    ),
    Clue(14, "it is a triangle", lambda square: square.is_triangle and square.is_hollow),
    Clue(
        14,
        "it is labelled, with zeros on its diagonal",
        lambda square: (
            square.is_hollow and square.grid.top and square.grid.left and (square.size > 2 or square.counts_from_zero)
        ),
    ),
    Clue(14, "it is a square of numbers but for one cell", lambda square: square.values is None and square.size > 3),
    Clue(
        1,
        "its diagonal is empty",
        lambda square: (
            square.is_hollow
            and (
                square.size > 2
                or (square.is_symmetric and not (square.grid.top or square.grid.left or ["x"])[0].isdecimal())
            )
        ),
        casts_doubt=True,
    ),
    Clue(
        1,
        "it is a square of numbers",
        lambda square: (
            square.size > 2 and (square.is_symmetric or (square.size > 3 and not (square.grid.top or square.grid.left)))
        ),
        casts_doubt=True,
    ),
)
# Any of these rules a grid out, unless its labels agree.
_OBJECTIONS: tuple[Clue[_Square], ...] = (
    Clue(0, "words stand among its values", lambda square: square.has_words),
    Clue(
        0,
        "its first column holds ids",
        lambda square: (
            square.grid.top
            and not square.grid.left
            and square.size > 3
            and headers.is_named(square.grid.top[0], "id|name|node")
            and len({row.cells[0] for row in square.grid.rows}) == square.size
        ),
    ),
    Clue(0, "its labels are more likely its first values", lambda square: square.numbers_disagree),
    Clue(0, "the triangle has no diagonal of zeros", lambda square: square.is_triangle and not square.is_hollow),
    Clue(
        0,
        "it holds no number",
        lambda square: (
            square.size <= _WIDEST_EDGE_LIST
            and not any(is_value(cell) and not is_missing(cell) for cell in square.corner_cells)
        ),
    ),
    Clue(0, "its rows and columns name different things", lambda square: square.grid.has_two_modes()),
)


def readings(table: Table, asked: bool) -> Iterator[Reading]:
    titles = count_titles(table.head, headers.names_columns)
    if not asked and headers.surely_names_ends(table.head[titles].cells):
        return
    found = []
    # The first row of a labelled triangle can be one cell, like a title.
    for skipped in (titles, titles - 1, *range(titles + 1, titles + 1 + _UNTOLD_TITLES)):
        for grid in grids_in(table, skipped) if 0 <= skipped < len(table.head) else ():
            square = _Square(table, grid)
            fits = skipped == titles or (grid.left if skipped < titles else square.is_labelled and not grid.corner)
            # The number of nodes may stand alone above it.
            fits = fits or (
                skipped == titles + 1 and set(table.head[titles].filled()) == {str(square.size)} and square.size > 2
            )
            if fits and (square.is_labelled or not any(clue.holds(square) for clue in _OBJECTIONS)):
                found.append(
                    Reading("a matrix", {"format": "matrix"}, holding(_CLUES, square), partial(_read, square, skipped))
                )
        if any(reading.score > 1 for reading in found):
            break
    # Of the grids that have a firm clue, the one that takes most for labels comes first.
    if best := next((reading for reading in found if reading.score > 2), None) or max(
        found, key=lambda reading: reading.score, default=None
    ):
        if asked or best.clues:
            yield best
    else:
        yield from damaged.readings(table, titles, asked)


def _read(square: _Square, titles: int) -> tuple[Ties, str]:
    source = square.table.source
    square.table.note_titles(titles)
    values = grid_values(source, square.grid) if square.values is None else square.values
    return with_plain_ids(source, grid_ties(source, square.grid, values)), "matrix"
