"""Decides whether a table is an edge list, a matrix or an adjacency list, and reads it as that."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.reading.readings.adjlist import is_adjlist, read_adjlist
from polya_cli.reading.readings.edgelist import read_edges, with_plain_ids
from polya_cli.reading.readings.matrix import Grid, grid_ties, grid_values, grids, holds_values
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.dialect import konect_kind
from polya_cli.reading.tables.numbers import is_number, is_value, whole_number
from polya_cli.reading.tables.table import Row, Table, commonest, count_titles
from polya_cli.reading.ties import Ties

# An edge list with more columns of numbers than this, and as many rows, is too strange to consider.
_WIDEST_EDGE_LIST = 5


def read_table(table: Table) -> tuple[Ties, str]:
    """The ties, and the format that the table turned out to have."""
    source, asked = table.source, table.source.options.format
    if asked not in ("edgelist", "contacts", "matrix", "adjlist"):
        asked = "adjlist" if source.inner_name.endswith(".adjlist") else None
    if asked is None and (source.options.columns or konect_kind(table)):
        asked = "edgelist"
    if asked == "adjlist" or (asked is None and not table.header and is_adjlist(table)):
        return with_plain_ids(source, read_adjlist(table)), "adjlist"
    titles = count_titles(table.head, headers.names_columns)
    head = table.head[titles:]
    if asked == "matrix" or (asked is None and not headers.surely_names_ends(head[0].cells)):
        # The first row of a labelled triangle can be one cell, like a title.
        for skipped in dict.fromkeys([titles, max(titles - 1, 0)]):
            if ties := _read_matrix(table, table.head[skipped].line, asked == "matrix", skipped < titles):
                table.note_titles(skipped)
                return with_plain_ids(source, ties), "matrix"
        _refuse_broken_matrix(table, head, asked == "matrix")
    table.note_titles(titles)
    return read_edges(table, head)


def _read_matrix(table: Table, first_line: int, asked: bool, labelled_only: bool) -> Ties | None:
    source = table.source
    if len(table.head) > max(len(row.cells) for row in table.head) + 25:
        return None
    rows = [row for row in table.all_rows() if row.line >= first_line]
    trimmed = _without_empty_lines(rows)
    options = [grid for grid in grids(trimmed, table.header) if grid.left or not labelled_only]
    if not table.header and _blanks_are_zeros(rows, trimmed):
        options = [Grid(rows)]
    corner, doubtful = trimmed[0].cells[0], False
    if not corner:
        options = [grid for grid in options if grid.labels_agree()] or options
    for grid in options:
        named = grid.labels_agree() and (not corner or len(grid.rows) > 1 + is_number(corner))
        # pandas numbers both the rows and the columns of a short edge list, too.
        named = named and not (len(grid.rows) <= 3 and grid.left and grid.left[0] == "0")
        if not named and not holds_values(grid):
            continue
        try:
            values = grid_values(source, grid)
        except ValueError:
            words = sum(not is_value(cell) for row in grid.rows[:_WIDEST_EDGE_LIST] for cell in row.cells)
            if named or asked or len(grid.rows) > _WIDEST_EDGE_LIST or (len(grid.rows) > 3 and words == 1):
                raise
            continue
        verdict = named or _is_matrix(grid, values, asked)
        if verdict:
            return grid_ties(source, grid, values)
        doubtful |= verdict is None
    if doubtful:
        raise source.error("it may be a matrix or an edge list. Set `format` (--format matrix or --format edgelist).")
    return None


def _without_empty_lines(rows: list[Row]) -> list[Row]:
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


def _is_matrix(grid: Grid, values: Floats, asked: bool) -> bool | None:
    """None if the values would do for an edge list as well."""
    count, cells = len(values), [cell for row in grid.rows[:_WIDEST_EDGE_LIST] for cell in row.cells]
    hollow, binary = not values.diagonal().any(), bool(((values == 0) | (values == 1)).all())
    symmetric = np.array_equal(values, values.T)
    if grid.labels_agree() and grid.left and grid.left[0] == "0":
        return bool(asked or hollow or binary) or (None if symmetric and count > 2 else False)
    if grid.top and grid.left:
        # Two sides that disagree: numbers there are more likely to be the first values.
        worded = not all(map(is_number, grid.top)) or not all(map(is_number, grid.left))
        return worded and (asked or count > _WIDEST_EDGE_LIST or (count > 2 and hollow))
    if not grid.top and all(not any(row.cells[at + 1 :]) for at, row in enumerate(grid.rows)) and count > 2:
        # The last cells of a triangle's rows are its diagonal only if they are zeros.
        return hollow
    if not grid.top and count > 2 and all(not any(row.cells[:at]) for at, row in enumerate(grid.rows)):
        return hollow
    if asked or count > _WIDEST_EDGE_LIST:
        return True
    labels = grid.top or grid.left
    if count == 1 or not (values.any() or any(map(is_number, cells))):
        return False
    if count == 2:
        if not labels:
            return bool(hollow and binary) or (None if hollow and symmetric else False)
        return None if hollow and symmetric and not all(map(is_number, labels)) else False
    if binary or (hollow and symmetric and (count > 3 or labels or "" in cells or (values % 1).any())):
        return True
    if grid.top and headers.find_ends(grid.top):
        return False
    return None if hollow or symmetric or (count > 3 and not labels) else False


def _refuse_broken_matrix(table: Table, head: list[Row], asked: bool) -> None:
    """A matrix with a row too few, or a cell too many, must not pass for an edge list."""
    body = head[1:] or head
    width = commonest(len(row.cells) for row in body)
    if not asked and (width < 3 or len(body) < 2 or not _resembles_matrix(head[:100], width)):
        return
    for row in body:
        table.check_width(row, width)
    raise table.source.error(
        f"its {len(head):,} rows of {width:,} cells are not a square matrix with distinct labels. Mend it "
        "(a triangle needs its diagonal of zeros); or, if it is an edge list, set `columns` (--columns 1,2)."
    )


def _resembles_matrix(rows: list[Row], width: int) -> bool:
    first, body = rows[0].cells, rows[1:]
    if headers.find_ends(first):
        return False
    # A row of labels that come again down the side of rows of numbers.
    sides = {cell for row in body for cell in row.cells if not is_value(cell)}
    numeric = sum(sum(map(is_value, row.cells)) >= len(row.cells) - 1 for row in body)
    if 2 * numeric >= len(body) and len(sides.intersection(first)) > 1 and not any(map(is_number, first)):
        return True
    if not all(map(is_value, {cell for row in body for cell in row.cells[1:]})):
        return False
    labelled = width > 3 or (not first[0] and not is_number(body[0].cells[0]))
    ends = {whole_number(cell) for row in body for cell in row.filled()[labelled:3]}
    zeros = sum(row.cells.count("0") for row in body)
    return ends <= {"0", "1"} or (width > 3 and 3 * zeros > width * len(body))
