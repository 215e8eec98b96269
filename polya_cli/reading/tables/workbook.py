"""Excel workbooks (.xlsx)."""

import io
from contextlib import closing
from typing import Any

from openpyxl import load_workbook

from polya_cli.reading.containers.source import Source, listed, shown
from polya_cli.reading.tables.numbers import cell_text
from polya_cli.reading.tables.table import Row, Table, extent


def workbook_table(source: Source) -> Table:
    source.line_word = "row"
    # openpyxl parses with defusedxml, which is installed with us.
    with (
        source.parsing("an .xlsx workbook"),
        closing(load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            # The size that a sheet declares is often wrong.
            sheet.reset_dimensions()
        rows = _read_rows(source, _choose_sheet(source, book.worksheets))
    return Table(source, lambda: iter(rows), source.options.header)


def _choose_sheet(source: Source, sheets: list[Any]) -> Any:
    asked, titles = source.options.sheet, [sheet.title for sheet in sheets]
    if asked is not None:
        folded = [title.strip().casefold() for title in titles]
        positions = [str(at + 1) for at in range(len(sheets))]
        for names in (folded, positions):
            if asked.strip().casefold() in names:
                return sheets[names.index(asked.strip().casefold())]
        raise source.error(f"it has no sheet {shown(asked)}. Set `sheet` to one of {listed(titles)}.")
    filled = [sheet for sheet in sheets if any(cell_text(value) for row in sheet.values for value in row)]
    # Notes in a single column are no table.
    filled = [sheet for sheet in filled if any(len(row) - row.count(None) > 1 for row in sheet.values)] or filled
    filled = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if len(filled) > 1:
        raise source.error(
            f"the table may be on any of the sheets {listed([sheet.title for sheet in filled])}. "
            f"Set `sheet` (such as --sheet {shown(filled[0].title)})."
        )
    if filled and len(sheets) > 1:
        source.notes.append(f"sheet {shown(filled[0].title)} read")
    return (filled or sheets)[0]


def _read_rows(source: Source, sheet: Any) -> list[Row]:
    rows, width = [], 0
    for number, values in enumerate(sheet.values, start=1):
        source.check_cell_count(number * max(width, len(values), 1))
        cells = list(map(cell_text, values))
        first = next(filter(None, cells), "")
        if first and not first.startswith(("# ", "% ")):
            rows.append(Row(number, cells[: extent(cells)]))
            width = max(width, len(rows[-1].cells))
    return [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]
