"""The values of a matrix in a table, and the labels of its rows and columns."""

import unicodedata
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from polya_cli.io.containers.source import Source, shown
from polya_cli.io.tables import headers
from polya_cli.io.tables.numbers import decimal_mark, is_number, parse_number, whole_number
from polya_cli.io.tables.profile import counts_rows
from polya_cli.io.tables.table import Row
from polya_cli.io.ties.listing import Ties, matrix_ties
from polya_cli.utils.arrays import Floats, Ints


@dataclass(frozen=True)
class Grid:
    """One way to see a table as a square of values with its labels."""

    rows: list[Row]
    top: list[str] | None = None
    left: list[str] | None = None
    corner: str = ""
    has_lost_totals: bool = False

    @property
    def lines(self) -> Ints:
        return np.array([row.line for row in self.rows])

    def has_two_modes(self) -> bool:
        """Whether the labels above are names, and mostly not those down the side."""
        top, left = self.top or [], self.left or []
        if not top or not left or _mangled(top) == _mangled(left):
            return False
        nameless = counts_rows(left) or counts_rows(top) or all(map(_is_placeholder, top))
        shared = len(_ids(top).keys() & _ids(left).keys())
        numbered = all(map(is_number, top)) or all(map(is_number, left))
        if len(top) == len(left) == len(self.rows[0].cells) and nameless:
            return False
        return 2 * shared < min(len(top), len(left)) or (numbered and len(top) != len(left))

    def labels_agree(self) -> bool:
        return bool(self.top and self.left and _ids(self.top).keys() == _ids(self.left).keys())


def without_totals(source: Source, grid: Grid, tell: bool = True) -> Grid:
    """Drops a last row and a last column that are labelled as sums."""
    below, beside = (
        bool(labels and labels[2:] and headers.is_named(labels[-1], headers.TOTAL)) for labels in (grid.left, grid.top)
    )
    if tell and (below or beside or grid.has_lost_totals):
        source.note("totals left out")
    if not (below or beside):
        return grid
    rows = [Row(line, cells[: len(cells) - beside]) for line, cells in grid.rows[: len(grid.rows) - below]]
    top, left = grid.top and grid.top[: len(grid.top) - beside], grid.left and grid.left[: len(grid.left) - below]
    return replace(grid, rows=rows, top=top, left=left)


def are_distinct(labels: list[str]) -> bool:
    return all(labels) and len(set(labels)) == len(labels)


def grid_values(source: Source, grid: Grid) -> Floats:
    """Empty and NA cells are 0."""
    distinct = set(chain.from_iterable(row.cells for row in grid.rows))
    mark = decimal_mark(sorted(distinct)) or (None if source.options.uses_weights else ".")
    numbers, faults = {}, {}
    for cell in distinct:
        try:
            numbers[cell] = 0.0 if cell in (source.options.missing or ()) else parse_number(cell, mark)
        except ValueError as error:
            faults[cell] = error
    if faults:
        line, cell = next((line, cell) for line, cells in grid.rows for cell in cells if cell in faults)
        raise source.error(f"the matrix cell {faults[cell]}", line)
    if all(len(cell) == 1 and cell.isascii() for cell in distinct):
        # The usual matrix of single digits needs no step in Python for each cell.
        digits = np.frombuffer("".join("".join(row.cells) for row in grid.rows).encode(), np.uint8)
        values = np.array([numbers.get(chr(code), 0.0) for code in range(128)])[digits]
    else:
        cells = chain.from_iterable(row.cells for row in grid.rows)
        values = np.fromiter(map(numbers.__getitem__, cells), np.float64)
    values[np.isnan(values)] = 0
    return values.reshape(len(grid.rows), -1)


def grid_ties(source: Source, grid: Grid, values: Floats) -> Ties:
    if grid.labels_agree() or grid.has_lost_totals:
        grid = without_totals(source, grid)
        values = values[: len(grid.rows), : len(grid.rows)]
    top, left = grid.top, grid.left
    if top and left:
        if grid.labels_agree():
            columns = _ids(top)
            values = values[:, [columns[label] for label in _ids(left)]]
        elif counts_rows(left) and not all(map(_is_placeholder, top)):
            left = top
        elif not (counts_rows(top) or all(map(_is_placeholder, top)) or _mangled(top) == _mangled(left)):
            line, label = next(
                (row.line, label) for row, label in zip(grid.rows, left, strict=True) if label not in top
            )
            raise source.error(
                f"the row {shown(label)} has no column of that name. Give rows and columns the same labels; "
                f"if they are different kinds of node, use {source.advice(two_mode=True)}.",
                line,
            )
    return matrix_ties(source, values, left or top, lines=grid.lines)


def _ids(labels: list[str]) -> dict[str, int]:
    """The labels' positions, by a spelling that rows and columns share even if their case differs."""
    plain = [whole_number(label) or unicodedata.normalize("NFC", label).casefold() for label in labels]
    return {label: at for at, label in enumerate(plain if are_distinct(plain) else labels)}


def _is_placeholder(label: str) -> bool:
    return not is_number(label) and headers.is_named(label, headers.PLACEHOLDER)


def _mangled(labels: list[str]) -> list[str]:
    """R turns the spaces and signs in column names into dots, and puts X before a digit."""
    return ["".join(filter(str.isalnum, label)).removeprefix("X") for label in labels]
