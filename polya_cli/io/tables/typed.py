"""Tables whose columns have types: Parquet files and arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from polya_cli.io.containers.source import Source
from polya_cli.io.tables import arrow
from polya_cli.io.tables.arrow import Texts
from polya_cli.io.tables.numbers import cell_text
from polya_cli.io.tables.table import Table


def parquet_table(source: Source) -> Table:
    import pyarrow.parquet as pq

    with source.parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(source.data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        source.check_unpacked_size(sum(group.total_byte_size for group in groups))
        source.check_cell_count(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        # pandas stores its index last, or as a range; a matrix has its labels first.
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        for span in (entry for entry in stored if isinstance(entry, dict) and entry.get("name")):
            table = table.add_column(0, str(span["name"]), [span["start"] + span["step"] * np.arange(len(table))])
        if index := [name for name in stored if isinstance(name, str)]:
            table = table.select(index + [name for name in table.column_names if name not in index])
        names = ["" if name.startswith("__index_level_") else name.strip() for name in table.column_names]
        return _table(source, [_as_text(column.combine_chunks()) for column in table.columns], names, True)


def array_table(source: Source, array: Any) -> Table:
    """`array` has two dimensions."""
    with source.parsing("an array"):
        native = array.astype(array.dtype.newbyteorder("="))
        plain = native.dtype.kind in "biuf" and native.dtype.itemsize <= 8 and native.dtype != np.float16
        columns = [
            _as_text(pa.array(column if plain else list(map(cell_text, column.tolist())))) for column in native.T
        ]
    header = source.options.header
    return _table(source, columns, [], header if array.dtype.kind in "US" else bool(header))


def _as_text(column: Any) -> Texts:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
        column = column.cast(pa.int64()) if pc.all(whole).as_py() else column
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_string, pa.types.is_large_string)
    if not any(is_kind(column.type) for is_kind in kinds):
        return arrow.texts(list(map(cell_text, column.to_pylist())))
    return pc.utf8_trim_whitespace(column.cast(pa.large_string()).fill_null(""))


def _table(source: Source, columns: list[Texts], names: list[str], header: bool | None) -> Table:
    source.line_word = "row"
    count, width = len(columns[0]) if columns else 0, len(columns)
    by_rows = np.arange(count * width).reshape(width, count).T.ravel()
    body = arrow.take(pa.concat_arrays([*columns, arrow.texts([])]), by_rows)
    rows = count + bool(names)
    cells = pa.concat_arrays([arrow.texts(names), body, arrow.texts([""])])
    return Table(source, cells, np.arange(rows) * width, np.full(rows, width), np.arange(rows) + (not names), header)
