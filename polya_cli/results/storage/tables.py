"""The tables as files. Labels are guarded against spreadsheets in CSV, and untouched in Parquet."""

import io
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow.csv

from polya_cli.files.spreadsheet import guard, unguard, write_rows

TABLES = ("curves", "summary", "allocations", "nodes")
# About what a spreadsheet opens. Longer tables of nodes are written as Parquet instead.
MAX_CSV_ROWS = 1_000_000
_ROWS_AT_ONCE = 50_000
_MAY_BE_EMPTY = ("final_rate_se", "diff_to_best_se", "gap", "exact_final_rate")


def table_files(name: str, table: pd.DataFrame) -> dict[str, bytes]:
    long = name in ("allocations", "nodes") and len(table) > MAX_CSV_ROWS
    files = {} if long else {f"{name}.csv": csv_text(table).encode()}
    if long or name == "curves":
        files[f"{name}.parquet"] = parquet_bytes(table)
    return files


def csv_text(table: pd.DataFrame) -> str:
    guarded = table.assign(**{column: _mapped(table[column], guard) for column in _text_columns(table)})
    text = io.StringIO(newline="")
    write_rows(text.write, [list(table.columns)])
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = guarded.iloc[start : start + _ROWS_AT_ONCE]
        write_rows(text.write, zip(*(part[name].to_numpy(object, na_value=None) for name in part), strict=True))
    return text.getvalue()


def parquet_bytes(table: pd.DataFrame) -> bytes:
    content = io.BytesIO()
    table.to_parquet(content, index=False)
    return content.getvalue()


def read_table(path: Path, text_columns: list[str]) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    # Types are stated, since a node may be called NA or 007, and a column of numbers may be empty.
    text = dict.fromkeys(("policy", "node", *text_columns), pyarrow.string())
    numbers = dict.fromkeys(_MAY_BE_EMPTY, pyarrow.float64()) | {"converged": pyarrow.bool_()}
    table = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(column_types=numbers | text),
    ).to_pandas()
    if "converged" in table:
        table = table.astype({"converged": "boolean"})
    return table.assign(**{column: _mapped(table[column], unguard) for column in text if column in table})


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table if pd.api.types.is_string_dtype(table[column])]


def _mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return column.map({text: change(text) for text in column.unique()})
