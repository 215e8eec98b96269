"""Opens a file that can only be a table, as one of nodes or of amounts is."""

from collections.abc import Callable

from polya_cli.io.containers.compression import unpack
from polya_cli.io.containers.detection import binary_format
from polya_cli.io.containers.source import Source, listed
from polya_cli.io.tables.table import Table


def open_table(source: Source, is_node: Callable[[str], bool] | None = None) -> Table:
    if members := unpack(source):
        raise source.error(f"the archive holds several files ({listed([*members])}). Unpack it, and name the table.")
    format = binary_format(source)
    if format == "xlsx":
        from polya_cli.io.tables.workbook import workbook_table

        return workbook_table(source)
    if format == "parquet":
        from polya_cli.io.tables.typed import parquet_table

        return parquet_table(source)
    if format:
        raise source.error("such a table is read from text, .xlsx or Parquet. Save it as CSV.")
    from polya_cli.io.tables.delimited import text_table

    return text_table(source, is_node)
