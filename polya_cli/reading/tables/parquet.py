"""Parquet tables."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from polya_cli.reading.containers.source import Source
from polya_cli.reading.tables import bulk
from polya_cli.reading.tables.numbers import cell_text
from polya_cli.reading.tables.table import HEAD_ROWS, Row, Table


def parquet_table(source: Source) -> Table:
    with source.parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(source.data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        source.check_unpacked_size(sum(group.total_byte_size for group in groups))
        source.check_cell_count(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        # pandas stores its index last; a matrix has its labels first.
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in stored if isinstance(name, str)]
        if index:
            table = table.select(index + [name for name in table.column_names if name not in index])
        names = ["" if name.startswith("__index_level_") else name.strip() for name in table.column_names]

    def rows() -> Iterator[Row]:
        yield Row(0, names)
        for start in range(0, len(table), HEAD_ROWS):
            with source.parsing("Parquet"):
                columns = [column.to_pylist() for column in table.slice(start, HEAD_ROWS).columns]
            for number, values in enumerate(zip(*columns, strict=True), start=start + 1):
                yield Row(number, list(map(cell_text, values)))

    source.line_word = "row"
    return Table(source, rows, True, lambda layout: bulk.from_columns(table.columns, layout))
