"""The tables as files. Labels are guarded against spreadsheets in CSV, and untouched in Parquet."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow.csv

from polya_cli.files.atomic import open_atomically
from polya_cli.files.spreadsheet import guard, unguard, write_rows

# About what a spreadsheet opens. Longer tables of nodes are written as Parquet instead.
MAX_CSV_ROWS = 1_000_000
_ROWS_AT_ONCE = 50_000


def write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    long = name in ("allocations", "nodes") and len(table) > MAX_CSV_ROWS
    if not long:
        _write_csv(folder / f"{name}.csv", table)
    if long or name == "curves":
        write_parquet(folder / f"{name}.parquet", table)


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    with open_atomically(path) as file:
        table.to_parquet(file, index=False)


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = [column for column in table if pd.api.types.is_string_dtype(table[column].dtype)]
    guarded = table.assign(**{column: mapped(table[column], guard) for column in texts})
    with open_atomically(path) as file:
        for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
            part, lines = guarded.iloc[start : start + _ROWS_AT_ONCE], list[str]()
            write_rows(lines.append, [] if start else [table.columns])
            write_rows(lines.append, zip(*(part[name].to_numpy(object, na_value=None) for name in part), strict=True))
            file.write("".join(lines).encode())


def read_csv(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """For a file that is just as it was written."""
    # Types are stated, since a node may be called NA or 007.
    types = dict.fromkeys(text_columns, pyarrow.string()) | {"converged": pyarrow.bool_()}
    table = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types),
    )
    empty = {field.name: float for field in table.schema if field.type == pyarrow.null()}
    frame = table.to_pandas().astype(empty | ({"converged": "boolean"} if "converged" in table.column_names else {}))
    return frame.assign(**{column: mapped(frame[column], unguard) for column in text_columns if column in frame})


def mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    # Not pandas' own `unique`, which in some releases ends a text at a NUL.
    cells = column.tolist()
    changes = {text: new for text in set(cells) if isinstance(text, str) and (new := change(text)) != text}
    return pd.Series([changes.get(cell, cell) for cell in cells], column.index, column.dtype) if changes else column
