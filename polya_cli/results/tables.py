"""The tables as files. Labels are guarded against spreadsheets in CSV, and untouched in Parquet."""

import io
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from polya_cli.spreadsheet import guard, unguard

TABLES = ("curves", "summary", "allocations", "nodes")
# About what a spreadsheet opens. Longer tables of nodes are written as Parquet instead.
MAX_CSV_ROWS = 1_000_000


def table_files(name: str, table: pd.DataFrame) -> dict[str, bytes]:
    long = name in ("allocations", "nodes") and len(table) > MAX_CSV_ROWS
    files = {} if long else {f"{name}.csv": csv_text(table).encode()}
    if long or name == "curves":
        files[f"{name}.parquet"] = parquet_bytes(table)
    return files


def csv_text(table: pd.DataFrame) -> str:
    guarded = table.assign(**{column: _mapped(table[column], guard) for column in _text_columns(table)})
    return guarded.to_csv(index=False, lineterminator="\n")


def parquet_bytes(table: pd.DataFrame) -> bytes:
    content = io.BytesIO()
    table.to_parquet(content, index=False)
    return content.getvalue()


def read_table(path: Path, text_columns: list[str]) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    columns = pd.read_csv(path, nrows=0).columns
    text = [column for column in columns if column in ("policy", "node", *text_columns)]
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text, str) | {"converged": "boolean"},
        # A node may be called NA.
        keep_default_na=False,
        na_values={column: [""] for column in columns if column not in text},
        float_precision="round_trip",
    )
    return table.assign(**{column: _mapped(table[column], unguard) for column in text})


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table if pd.api.types.is_string_dtype(table[column])]


def _mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return column.map({text: change(text) for text in column.unique()})
