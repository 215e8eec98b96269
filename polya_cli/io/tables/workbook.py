"""Excel workbooks (.xlsx)."""

import io
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from openpyxl import load_workbook

from polya_cli.io.containers.source import Source, listed
from polya_cli.io.tables.numbers import UNCOMPUTED, cell_text
from polya_cli.io.tables.table import Row, Table, extent, table_of_rows

# A spreadsheet keeps fifteen digits of a number.
_ROUNDED_FROM = 10**15


def sheet_titles(source: Source) -> tuple[list[str], list[str]]:
    """Those of all the sheets, and of the ones that may hold a table."""
    with _sheets(source) as sheets:
        return [sheet.title for sheet in sheets], [sheet.title for sheet in _filled(sheets)]


def workbook_table(source: Source) -> Table:
    """From the sheet that `source.part` names, or else the only one that is filled."""
    source.line_word = "row"
    with _sheets(source) as sheets:
        chosen = [sheet for sheet in sheets if sheet.title == source.part] or _filled(sheets)
        if len(chosen) > 1:
            titles = listed([sheet.title for sheet in chosen])
            raise source.error(f"the table may be on any of the sheets {titles}. Save the one you want on its own.")
        rows = _values(source, chosen[0])
        with chosen[0]._get_source() as xml:
            has_formulas = b"f>" in xml.read()
        if has_formulas:
            _mark_uncomputed(source, chosen[0], rows)
    long = [value for row in rows for value in row if type(value) in (int, float) and abs(value) >= _ROUNDED_FROM]
    rounded = set(long) if all(float(f"{value:.15g}") == value for value in long) else set()
    kept = []
    for number, values in enumerate(rows, start=1):
        cells = [f"{value:.14E}" if value in rounded else cell_text(value) for value in values]
        if (first := next(filter(None, cells), "")) and not first.startswith(("# ", "% ")):
            kept.append(Row(number, cells[: extent(cells)]))
    width = max((len(row.cells) for row in kept), default=0)
    padded = [Row(number, cells + [""] * (width - len(cells))) for number, cells in kept]
    return table_of_rows(source, padded, source.options.header)


@contextmanager
def _sheets(source: Source, formulas: bool = False) -> Iterator[list[Any]]:
    # openpyxl parses with defusedxml, which is installed with us.
    with (
        source.parsing("an .xlsx workbook"),
        closing(load_workbook(io.BytesIO(source.data), read_only=True, data_only=not formulas)) as book,
    ):
        for sheet in book.worksheets:
            # The size that a sheet declares is often wrong.
            sheet.reset_dimensions()
        yield book.worksheets


def _filled(sheets: list[Any]) -> list[Any]:
    filled = [sheet for sheet in sheets if any(cell_text(value) for row in sheet.values for value in row)]
    # Notes in a single column are no table.
    filled = [sheet for sheet in filled if any(len(row) - row.count(None) > 1 for row in sheet.values)] or filled
    return [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled or sheets[:1]


def _values(source: Source, sheet: Any) -> list[list[Any]]:
    rows: list[list[Any]] = []
    width = 1
    for values in sheet.values:
        width = max(width, len(values))
        source.check_cell_count((len(rows) + 1) * width)
        rows.append(list(values))
    return rows


def _mark_uncomputed(source: Source, sheet: Any, rows: list[list[Any]]) -> None:
    """A formula has no value until a spreadsheet has saved it. One whose value is empty is typed as text."""
    with _sheets(source, formulas=True) as sheets:
        written = next(other for other in sheets if other.title == sheet.title)
        for values, cells, formulas in zip(rows, sheet.rows, written.rows, strict=True):
            for at, (cell, formula) in enumerate(zip(cells, formulas, strict=True)):
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    values[at] = UNCOMPUTED
