"""The rows of prose that stand above a table."""

import re
from collections.abc import Callable

from polya_cli.io.tables.numbers import is_number
from polya_cli.io.tables.table import Row, commonest

_MAX_TITLE_ROWS = 20


def count_titles(head: list[Row], is_header: Callable[[list[str]], bool]) -> int:
    """How many rows stand above the table. A row that shares a name with the table is never one of them."""
    sample = head[:200]
    for at, row in enumerate(sample[:_MAX_TITLE_ROWS]):
        if is_header(row.cells):
            below = {cell for later in head[at + 1 :] for cell in later.cells if not is_number(cell)}
            above = [earlier.filled() for earlier in sample[:at]]
            if not any(all(map(is_number, cells)) or below.intersection(cells[:2]) for cells in above):
                return at
    width = commonest(len(row.filled()) for row in reversed(sample))
    numeric = all(map(is_number, sample[-1].filled()[:50]))
    for at, row in enumerate(sample[:-1][:_MAX_TITLE_ROWS]):
        cells = row.filled()
        # A matrix's header may lack the corner, and its cells may be empty.
        odd_length = len(row.cells) not in (len(sample[-1].cells), len(sample[-1].cells) - 1)
        prose = odd_length and numeric and not any(map(is_number, cells[:2]))
        alone = len(cells) == 1 and width > 1 and not is_number(cells[0])
        titled = alone or prose or cells[0].endswith(":")
        if not titled or _shares_a_name(cells, width, head[at + 1 :]):
            return at
    return min(len(sample) - 1, _MAX_TITLE_ROWS)


def parts_of(cell: str) -> list[str]:
    """What one cell would be under any other separator."""
    return re.split(r"[\s,;|]+", cell)


def _shares_a_name(cells: list[str], width: int, later: list[Row]) -> bool:
    """A lone cell may be a row of the table that was typed with the wrong separator."""
    names = {cells[0]}
    if len(cells) == 1 and len(parts := parts_of(cells[0])) == width:
        if all(map(is_number, parts)):
            return True
        names |= {part for part in parts if not is_number(part)}
    return any(names.intersection(row.cells) for row in later)
