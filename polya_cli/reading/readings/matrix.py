"""Adjacency matrices in tables: labels on both sides, one side or none, and perhaps one triangle only."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.readings.roles import counts_rows
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.numbers import decimal_mark, is_number, is_value, parse_number, whole_number
from polya_cli.reading.tables.table import Row, extent
from polya_cli.reading.ties import Ties, matrix_ties


@dataclass(frozen=True)
class Grid:
    """One way to see a table as a square of values with its labels."""

    rows: list[Row]
    top: list[str] | None = None
    left: list[str] | None = None

    def labels_agree(self) -> bool:
        return bool(self.top and self.left and _ids(self.top).keys() == _ids(self.left).keys())


def grids(rows: list[Row], header: bool | None) -> Iterator[Grid]:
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
    mark = decimal_mark(sorted(distinct)) or ("." if source.options.min_weight is None else None)
    numbers, faults = {}, {}
    for cell in distinct:
        try:
            numbers[cell] = parse_number(cell, mark)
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
        values = np.fromiter(map(numbers.__getitem__, cells), np.float64, len(grid.rows) ** 2)
    values[np.isnan(values)] = 0
    return values.reshape(len(grid.rows), -1)


def holds_values(grid: Grid) -> bool:
    """Whether the first row and column of the square hold values, not labels."""
    edge = [*grid.rows[0].cells, *(row.cells[0] for row in grid.rows[1:])]
    # In a larger square one word is a bad cell, to be reported as such.
    return sum(not is_value(cell) for cell in edge) <= (len(grid.rows) > 3)


def grid_ties(source: Source, grid: Grid, values: Floats) -> Ties:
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
                "write a two-mode network as an edge list.",
                line,
            )
    return matrix_ties(source, values, left or top)


def _ids(labels: list[str]) -> dict[str, int]:
    """The labels' positions, by a spelling that rows and columns share even if their case differs."""
    plain = [whole_number(label) or unicodedata.normalize("NFC", label).casefold() for label in labels]
    return {label: at for at, label in enumerate(plain if _are_distinct(plain) else labels)}


def _is_placeholder(label: str) -> bool:
    return not is_number(label) and headers.is_named(label, headers.PLACEHOLDER)


def _mangled(labels: list[str]) -> list[str]:
    """R turns the spaces and signs in column names into dots, and puts X before a digit."""
    return ["".join(filter(str.isalnum, label)).removeprefix("X") for label in labels]
