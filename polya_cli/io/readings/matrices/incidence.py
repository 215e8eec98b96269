"""Two-mode matrices: a row for each node of one kind, and a column for each of the other."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from polya_cli.io.containers.source import shown
from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.readings.matrices.fitting import without_margins
from polya_cli.io.readings.matrices.grids import Grid, grid_values, without_totals
from polya_cli.io.tables import headers
from polya_cli.io.tables.headers import is_named
from polya_cli.io.tables.numbers import is_missing, is_number, is_value, whole_number
from polya_cli.io.tables.table import Row, Table, commonest
from polya_cli.io.tables.titles import count_titles
from polya_cli.io.ties.listing import Ties
from polya_cli.io.ties.two_mode import incidence_ties

# As people fill in a register.
_TICKS = dict.fromkeys(["x", "X", "y", "Y", "yes", "Yes", "✓"], "1") | dict.fromkeys(["n", "N", "no", "No"], "0")


@dataclass(frozen=True)
class _Rectangle:
    """The first rows of one."""

    table: Table
    titles: int
    rows: list[Row]

    @cached_property
    def width(self) -> int:
        return commonest(len(row.cells) for row in self.rows[1:])

    @cached_property
    def has_top(self) -> bool:
        first = self.rows[0].cells
        worded = not all(map(is_value, first[1:])) or (not first[0] and all(first[1:])) or len(first) == self.width - 1
        return worded if self.table.header is None else self.table.header

    @cached_property
    def has_left(self) -> bool:
        side, top = [row.cells[0] for row in self.rows[self.has_top :]], self.rows[0].cells
        cornered = self.has_top and (len(top) < self.width or not top[0] or is_named(top[0], headers.SUBJECT))
        return cornered or not all(map(is_value, side)) or (self.has_top and len(set(side)) == len(side) > 3)

    @cached_property
    def grid(self) -> Grid:
        return _grid(self, self.rows)

    @cached_property
    def cells(self) -> Counter[str]:
        return Counter("0" if is_missing(cell) else whole_number(cell) or cell.lower() for cell in _spelt(self.grid))

    @property
    def is_labelled(self) -> bool:
        return self.has_top and self.has_left and self.grid.has_two_modes()

    @property
    def is_wide(self) -> bool:
        return len(self.grid.rows[0].cells) > 3 or not is_number((self.grid.left or ["0"])[0])


_CLUES: tuple[Clue[_Rectangle], ...] = (
    Clue(
        10,
        "it holds only 0 and 1",
        lambda shape: shape.is_labelled and shape.cells.keys() <= {"0", "1", "true", "false"},
    ),
    Clue(
        5,
        "many cells are 0",
        lambda shape: shape.is_labelled and shape.is_wide and 3 * shape.cells["0"] > shape.cells.total(),
        casts_doubt=True,
    ),
    Clue(
        9,
        "its corner is empty",
        lambda shape: shape.is_labelled and not shape.grid.corner and not is_number((shape.grid.left or ["0"])[0]),
    ),
    Clue(
        0,
        "names stand beside rows of numbers",
        lambda shape: (
            shape.has_left
            and not shape.has_top
            and shape.is_wide
            and 3 * shape.cells["0"] > shape.cells.total()
            and shape.width > 3
        ),
        casts_doubt=True,
    ),
    Clue(
        15,
        "it has more rows of 0 and 1 than a square could",
        lambda shape: (
            not shape.has_left
            and len(shape.rows) - shape.has_top > shape.width + 1 > 4
            and shape.cells.keys() <= {"0", "1"}
        ),
    ),
    Clue(
        5,
        "most cells are 0",
        lambda shape: shape.is_labelled and shape.width > 4 and 2 * shape.cells["0"] > shape.cells.total(),
    ),
    Clue(
        -8,
        "columns are named as traits",
        lambda shape: any(is_named(name, headers.TRAIT) for name in shape.grid.top or ()),
    ),
)
_ASKED: Clue[_Rectangle] = Clue(
    14, "two modes were asked for", lambda shape: shape.width > 3 or shape.cells.keys() <= {"0", "1"}
)


def readings(table: Table) -> Iterator[Reading]:
    options, titles = table.source.options, count_titles(table.head, headers.names_columns)
    rows = table.head[titles : titles + 100]
    if len(rows) < 2 or (options.format != "matrix" and headers.plainly_named_ends(rows[0].cells)):
        return
    shape = _Rectangle(table, titles, without_margins(rows) if len(rows) == len(table.used) - titles else rows)
    if len(shape.rows) < 2 or shape.width < 2 + shape.has_left:
        return
    left, words = shape.grid.left or [], sum(count for cell, count in shape.cells.items() if not is_value(cell))
    told = options.format == "matrix" and options.two_mode
    if told or (len(set(left)) == len(left) and words <= max(shape.cells.total() // 20, shape.cells.total() > 8)):
        clues = holding(_CLUES, shape)
        if options.two_mode and (shape.has_left or 3 * shape.cells["0"] > shape.cells.total()):
            clues += holding([_ASKED], shape)
        if told or clues or shape.width > 3:
            yield Reading("a two-mode matrix", {"format": "matrix", "two_mode": True}, clues, partial(_read, shape))


def _spelt(grid: Grid) -> Iterator[str]:
    return (cell for row in grid.rows for cell in row.cells[:200])


def _grid(shape: _Rectangle, rows: list[Row]) -> Grid:
    first, body, skip = rows[0].cells, rows[shape.has_top :], int(shape.has_left)
    labels = first[skip - (len(first) < shape.width) :][: shape.width - skip] if shape.has_top else None
    corner = first[0] if shape.has_top and shape.has_left and len(first) >= shape.width else ""
    values = [Row(line, [_TICKS.get(cell, cell) for cell in cells[skip : shape.width]]) for line, cells in body]
    return Grid(values, labels, [row.cells[0] for row in body] if skip else None, corner)


def _read(shape: _Rectangle) -> tuple[Ties, str]:
    table, source = shape.table, shape.table.source
    used = table.used[shape.titles :]
    table.check_width(used[shape.has_top :], commonest(len(row.cells) for row in table.head[shape.titles + 1 :]))
    table.note_titles(shape.titles)
    grid = without_totals(source, _grid(shape, shape.rows if len(shape.rows) == len(used) else table.rows(used)))
    for labels, side in ((grid.top, "column"), (grid.left, "row")):
        for label, count in Counter(labels or ()).items():
            if count > 1 or not label:
                fault = f"{count} {side}s are labelled {shown(label)}" if label else f"a {side} has no label"
                raise source.error(f"{fault}. Give each a label of its own.")
    if grid.top and len(grid.top) != len(grid.rows[0].cells):
        raise source.error("some columns have no label. Give each a label of its own.", table.head[shape.titles].line)
    return incidence_ties(source, grid_values(source, grid), grid.left, grid.top, lines=grid.lines), "matrix"
