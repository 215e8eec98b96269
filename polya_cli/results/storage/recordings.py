"""The long tables, trial_curves and node_curves. They pass to and from the disk in pieces, so memory stays flat."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from polya_cli.files.atomic import open_atomically

# Gives the table's rows from the start, each time that it is called.
Recording = Callable[[], Iterator[pa.Table]]
Chunks = Callable[[], Iterator[Mapping[str, Any]]]

_GROUP_ROWS = 2**17


def from_chunks(cases: list[tuple[Chunks, dict[str, Any]]]) -> Recording:
    """From each case's chunks of columns, and its swept values."""

    def pieces() -> Iterator[pa.Table]:
        # A column that only some cases have, such as `replicate`, is empty for the others.
        firsts = [(next(chunks(), None), values) for chunks, values in cases] if len(cases) > 1 else []
        blanks = [_table({**first, **values}).schema.empty_table() for first, values in firsts if first]
        blank = pa.concat_tables(blanks, promote_options="default") if blanks else None
        for chunks, values in cases:
            for chunk in chunks():
                table = _table({**chunk, **values})
                yield table if blank is None else pa.concat_tables([blank, table], promote_options="default")

    return pieces


def _table(columns: Mapping[str, Any]) -> pa.Table:
    """A lone value fills its column."""
    rows = max(len(values) for values in columns.values() if not np.isscalar(values))
    arrays = {
        name: pa.repeat(values, rows) if np.isscalar(values) else pa.array(values) for name, values in columns.items()
    }
    plain = {name: array.cast(pa.string()) for name, array in arrays.items() if pa.types.is_dictionary(array.type)}
    return pa.table(arrays | plain)


def from_file(path: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group)


def write_recording(path: Path, recording: Recording) -> None:
    """In groups of one size, so that the bytes do not depend on how the rows came. With no rows there is no file."""
    groups = _regrouped(recording())
    if (group := next(groups, None)) is None:
        return
    with open_atomically(path) as file, pq.ParquetWriter(file, group.schema, compression="zstd") as writer:
        while group is not None:
            writer.write_table(group.combine_chunks())
            group = next(groups, None)


def _regrouped(pieces: Iterator[pa.Table]) -> Iterator[pa.Table]:
    waiting: list[pa.Table] = []
    rows = 0
    for piece in pieces:
        waiting.append(piece)
        rows += len(piece)
        while rows >= _GROUP_ROWS:
            joined = pa.concat_tables(waiting)
            yield joined.slice(0, _GROUP_ROWS)
            waiting, rows = [joined.slice(_GROUP_ROWS)], rows - _GROUP_ROWS
    if rows:
        yield pa.concat_tables(waiting)
