"""Adjacency matrices in tables: labels on both sides, one side or none, and perhaps one triangle only."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.numbers import decimal_mark, is_number, is_value, parse_number, whole_number
from polya_cli.reading.tables.profile import counts_rows
from polya_cli.reading.tables.table import Row, Table, extent
from polya_cli.reading.ties.listing import Ties, matrix_ties

_MOST_TITLES = 25
_TOTAL = "(?:row|col|column|grand)?(?:totals?|sums?)|all"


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


def grids_in(table: Table, titles: int) -> list[Grid]:
    """Each way in which the rows below the titles fit a square."""
    if len(table.used) > table.lengths.max() + _MOST_TITLES:
        return []
    rows = table.rows(np.arange(table.used[titles], len(table.starts)))
    trimmed = without_margins(rows)
    if not table.header and _blanks_are_zeros(rows, trimmed):
        return [Grid(rows)]
    corner = trimmed[0].cells[0]
    found = [replace(grid, corner=corner) for grid in _grids(trimmed, table.header)]
    if not found and len(trimmed) > 3:
        # Totals on one side alone spoil the square.
        summed = without_totals(
            table.source,
            Grid(
                [Row(line, cells[1:]) for line, cells in trimmed[1:]],
                trimmed[0].cells[1:],
                [row.cells[0] for row in trimmed[1:]],
                corner,
            ),
            tell=False,
        )
        found = (
            [replace(summed, has_lost_totals=True)]
            if summed.labels_agree() and {len(row.cells) for row in summed.rows} == {len(summed.rows)}
            else []
        )
    return found if corner else [grid for grid in found if grid.labels_agree()] or found


def without_margins(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if any(row.cells)]
    width = max(len(row.cells) for row in rows)
    empty = {at for at in range(width) if not any(at < len(cells) and cells[at] for _, cells in rows)}
    if not empty:
        return rows
    return [Row(line, [cell for at, cell in enumerate(cells) if at not in empty]) for line, cells in rows]


def without_totals(source: Source, grid: Grid, tell: bool = True) -> Grid:
    """Drops a last row and a last column that are labelled as sums."""
    below, beside = (
        bool(labels and labels[2:] and headers.is_named(labels[-1], _TOTAL)) for labels in (grid.left, grid.top)
    )
    if tell and (below or beside or grid.has_lost_totals):
        source.note("totals left out")
    if not (below or beside):
        return grid
    rows = [Row(line, cells[: len(cells) - beside]) for line, cells in grid.rows[: len(grid.rows) - below]]
    top, left = grid.top and grid.top[: len(grid.top) - beside], grid.left and grid.left[: len(grid.left) - below]
    return replace(grid, rows=rows, top=top, left=left)


def _blanks_are_zeros(rows: list[Row], trimmed: list[Row]) -> bool:
    """Whether empty rows and columns are those of nodes without ties, and not a margin."""
    if any(len(cells) != len(rows) or cells[at] for at, (_, cells) in enumerate(rows)):
        return False
    return all(is_value(cell) and cell != "0" for row in trimmed for cell in row.cells)


def _grids(rows: list[Row], header: bool | None) -> Iterator[Grid]:
    """Each way in which the shape of `rows` fits a matrix. They have no empty rows or columns."""
    first, rest = rows[0].cells, rows[1:]
    top = first[: extent(first)]
    if header is not False and rest:
        labels = top[-len(rest) :]
        if len(top) - len(rest) in (0, 1) and all(labels) and _are_distinct(labels):
            if _are_distinct(left := [row.cells[0] for row in rest]):
                yield from (Grid(square, labels, left) for square in _squares(rest, 1))
            if len(top) == len(rest) or not top[0]:
                yield from (Grid(square, labels) for square in _squares(rest, 0))
    if not header:
        yield from (Grid(square) for square in _squares(rows, 0))
        if _are_distinct(left := [row.cells[0] for row in rows]):
            yield from (Grid(square, None, left) for square in _squares(rows, 1))
        if len(rows) > 2:
            # A triangle without its diagonal has one row fewer than there are nodes.
            lengths, blank = [extent(row.cells) for row in rows], Row(0, [])
            if lengths == list(range(1, len(rows) + 1)):
                yield from (Grid(square) for square in _squares([blank, *rows], 0))
            elif [len(row.cells) for row in rows] == list(range(len(rows), 0, -1)):
                yield from (Grid(square) for square in _squares([*rows, blank], 0))


def _are_distinct(labels: list[str]) -> bool:
    return all(labels) and len(set(labels)) == len(labels)


def _squares(rows: list[Row], skip: int) -> Iterator[list[Row]]:
    """`rows` without `skip` cells on the left, as a full square, if they are one or a triangle of one."""
    count = len(rows)
    lengths = [len(row.cells) - skip for row in rows]
    reach = [max(extent(row.cells) - skip, 0) for row in rows]
    lower = any(reach == list(range(start, start + count)) for start in (0, 1))
    if count > 1 and any(lengths == list(range(start, start - count, -1)) for start in (count, count - 1)):
        yield [Row(line, [""] * (count + skip - len(cells)) + cells[skip:]) for line, cells in rows]
    elif lower:
        yield [Row(line, (cells[skip:] + [""] * count)[:count]) for line, cells in rows]
    elif min(lengths) >= count >= max(reach):
        whole = not skip and max(lengths) == count
        yield rows if whole else [Row(line, cells[skip : skip + count]) for line, cells in rows]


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
    return {label: at for at, label in enumerate(plain if _are_distinct(plain) else labels)}


def _is_placeholder(label: str) -> bool:
    return not is_number(label) and headers.is_named(label, headers.PLACEHOLDER)


def _mangled(labels: list[str]) -> list[str]:
    """R turns the spaces and signs in column names into dots, and puts X before a digit."""
    return ["".join(filter(str.isalnum, label)).removeprefix("X") for label in labels]
