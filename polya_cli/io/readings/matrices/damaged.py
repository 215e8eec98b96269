"""Tables that were meant as an adjacency matrix, and are not square."""

from collections.abc import Iterator
from functools import partial
from typing import NoReturn

from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.tables import headers
from polya_cli.io.tables.numbers import is_number, is_value, whole_number
from polya_cli.io.tables.table import Row, Table, commonest


def _may_be_broken(rows: list[Row]) -> bool:
    return len(rows) > 2 and commonest(len(row.cells) for row in rows[1:]) > 2 and not headers.named_ends(rows[0].cells)


def _labels_come_again(rows: list[Row]) -> bool:
    top, body = rows[0].cells, rows[1:]
    sides = {cell for row in body for cell in row.cells if not is_value(cell)}
    numeric = sum(sum(map(is_value, row.cells)) >= len(row.cells) - 1 for row in body)
    return 2 * numeric >= len(body) and len(sides.intersection(top)) > 1 and not any(map(is_number, top))


def _is_mostly_zeros(rows: list[Row]) -> bool:
    cells = [cell for row in rows for cell in row.cells]
    if not all(map(is_value, set(cells))):
        return False
    ends = {whole_number(cell) for row in rows for cell in row.filled()[:3]}
    return ends <= {"0", "1"} or (len(rows[-1].cells) > 3 and 3 * cells.count("0") > len(cells))


# A matrix with a row too few, or a cell too many, must not pass for an edge list.
_CLUES: tuple[Clue[list[Row]], ...] = (
    Clue(20, "its labels come again down the side", lambda rows: _may_be_broken(rows) and _labels_come_again(rows)),
    Clue(12, "it is mostly zeros", lambda rows: _may_be_broken(rows) and _is_mostly_zeros(rows)),
)


def readings(table: Table, titles: int, asked: bool) -> Iterator[Reading]:
    if (clues := holding(_CLUES, table.head[titles : titles + 100])) or asked:
        yield Reading("a damaged matrix", {}, clues[:1], partial(_refuse, table, titles))


def _refuse(table: Table, titles: int) -> NoReturn:
    body = table.head[titles + 1 :] or table.head[titles:]
    width = commonest(len(row.cells) for row in body)
    table.check_width(table.used[titles + 1 :], width)
    raise table.source.error(
        f"its {len(table.used) - titles:,} rows of {width:,} cells are not a square matrix with distinct labels. "
        "Mend it; a triangle needs its diagonal of zeros."
    )
