"""What speaks for a table as an adjacency matrix."""

from collections.abc import Iterator
from functools import partial

from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.readings.matrices import damaged
from polya_cli.io.readings.matrices.fitting import grids_in
from polya_cli.io.readings.matrices.grids import grid_ties, grid_values
from polya_cli.io.readings.matrices.square import WIDEST_EDGE_LIST, Square
from polya_cli.io.readings.node_names import with_plain_ids
from polya_cli.io.tables import headers
from polya_cli.io.tables.numbers import is_missing, is_value
from polya_cli.io.tables.table import Table
from polya_cli.io.tables.titles import count_titles
from polya_cli.io.ties.listing import Ties

# How many rows that were not told as titles may yet stand above a labelled matrix.
_UNTOLD_TITLES = 3


_CLUES: tuple[Clue[Square], ...] = (
    Clue(24, "rows and columns have the same labels", lambda square: square.is_labelled),
    Clue(20, "it is a large square of numbers", lambda square: square.size > WIDEST_EDGE_LIST),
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
_OBJECTIONS: tuple[Clue[Square], ...] = (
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
            square.size <= WIDEST_EDGE_LIST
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
            square = Square(table, grid)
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


def _read(square: Square, titles: int) -> tuple[Ties, str]:
    source = square.table.source
    square.table.note_titles(titles)
    values = grid_values(source, square.grid) if square.values is None else square.values
    return with_plain_ids(source, grid_ties(source, square.grid, values)), "matrix"
