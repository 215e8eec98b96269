"""What a square of cells looks like."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polya_cli.errors import InputError
from polya_cli.io.readings.matrices.grids import Grid, grid_values
from polya_cli.io.tables.numbers import is_number, is_value, whole_number
from polya_cli.io.tables.table import Table
from polya_cli.utils.arrays import Floats

# An edge list with more columns of numbers than this, and as many rows, is too strange to consider.
WIDEST_EDGE_LIST = 5


@dataclass(frozen=True)
class Square:
    table: Table
    grid: Grid

    @property
    def size(self) -> int:
        return len(self.grid.rows)

    @cached_property
    def corner_cells(self) -> list[str]:
        return [cell for row in self.grid.rows[:WIDEST_EDGE_LIST] for cell in row.cells[:50]]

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
