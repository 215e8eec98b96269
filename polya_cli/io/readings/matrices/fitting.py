"""The ways in which the rows of a table fit a square: with labels or none, whole or as one triangle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polya_cli.io.readings.matrices.grids import Grid, are_distinct, without_totals
from polya_cli.io.tables.numbers import is_value
from polya_cli.io.tables.table import Row, Table, extent

_MOST_TITLES = 25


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
        if len(top) - len(rest) in (0, 1) and all(labels) and are_distinct(labels):
            if are_distinct(left := [row.cells[0] for row in rest]):
                yield from (Grid(square, labels, left) for square in _squares(rest, 1))
            if len(top) == len(rest) or not top[0]:
                yield from (Grid(square, labels) for square in _squares(rest, 0))
    if not header:
        yield from (Grid(square) for square in _squares(rows, 0))
        if are_distinct(left := [row.cells[0] for row in rows]):
            yield from (Grid(square, None, left) for square in _squares(rows, 1))
        if len(rows) > 2:
            # A triangle without its diagonal has one row fewer than there are nodes.
            lengths, blank = [extent(row.cells) for row in rows], Row(0, [])
            if lengths == list(range(1, len(rows) + 1)):
                yield from (Grid(square) for square in _squares([blank, *rows], 0))
            elif [len(row.cells) for row in rows] == list(range(len(rows), 0, -1)):
                yield from (Grid(square) for square in _squares([*rows, blank], 0))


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
