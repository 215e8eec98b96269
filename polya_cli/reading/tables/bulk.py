"""Reads large edge lists with Arrow.

Anything irregular gives None, and the table is then read row by row; so both ways give the same
network, and errors come from one place.
"""

from __future__ import annotations

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.reading.containers.source import Source
from polya_cli.reading.tables.cells import GAPS, SPACES
from polya_cli.reading.tables.digit_rows import read_digit_rows
from polya_cli.reading.tables.table import Layout
from polya_cli.reading.ties import Ties

# Below this, importing Arrow takes longer than reading the rows.
MIN_BYTES = 2**20


def from_text(source: Source, separator: str, layout: Layout) -> Ties | None:
    data = source.utf8
    if len(data) < MIN_BYTES or separator == GAPS:
        return None
    start = max((end.end() for end in islice(re.finditer(rb"\r\n?|\n", data), layout.first_line - 1)), default=0)

    def has(text: bytes) -> bool:
        return data.find(text, start) >= 0

    spaced = separator == SPACES
    if spaced and (has(b"#") or has(b"{") or (has(b" ") and has(b"\t"))):
        return None
    delimiter = "\t" if spaced and has(b"\t") else separator
    if ties := read_digit_rows(data, start, delimiter, layout):
        return ties
    import pyarrow as pa
    from pyarrow import csv

    if any(has(mark) and re.compile(rb"[\r\n] *" + mark).search(data, start) for mark in (b"#", b"%")):
        return None
    body = pa.py_buffer(data)[start:]
    if has(b'"') and not _quotes_are_regular(body, delimiter):
        return None
    first_row = re.compile(rb'(?:"[^"]*"|[^\r\n])*').match(data, start)
    count = re.sub(rb'"[^"]*"', b"", first_row[0] if first_row else b"").count(delimiter.encode()) + 1
    names = [str(at) for at in range(count)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=delimiter, quote_char=has(b'"') and '"'),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if count < layout.width or any(_lengths(column)[1] for column in table.columns[layout.width :]):
        return None
    if spaced and not _are_single_words(table.columns[: layout.width], layout):
        return None
    return from_columns(table.columns, layout, spaced)


def _quotes_are_regular(body: Any, delimiter: str) -> bool:
    """Whether quotes only ever enclose whole cells on one line, where Arrow and we agree about them."""
    import pyarrow as pa
    import pyarrow.compute as pc

    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, pa.py_buffer(np.array([0, len(body)])), body])
    cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{delimiter}]*)'
    return pc.match_substring_regex(whole, rf"\A{cell}(?:[\r\n{delimiter}]{cell})*\z")[0].as_py()


def _lengths(column: Any) -> tuple[int, int]:
    import pyarrow.compute as pc

    bounds = pc.min_max(pc.binary_length(column))
    return bounds["min"].as_py(), bounds["max"].as_py()


def _are_single_words(columns: list[Any], layout: Layout) -> bool:
    """Where any white space separates, an unread column must not hide a cell too few or too many."""
    import pyarrow.compute as pc

    unread = [column for at, column in enumerate(columns) if at not in (*layout.ends, layout.weight)]
    return all(pc.all(pc.match_substring_regex(column, "^[!-~]+$")).as_py() for column in unread)


def from_columns(columns: list[Any], layout: Layout, spaced: bool = False) -> Ties | None:
    """`columns` are Arrow chunked arrays."""
    import pyarrow as pa

    ends = [columns[at] for at in layout.ends]
    if ends[0].type != ends[1].type or any(end.null_count for end in ends):
        return None
    weights = None
    if layout.weight is not None and (weights := _weights(columns[layout.weight], layout)) is None:
        return None
    both = pa.chunked_array(ends[0].chunks + ends[1].chunks)
    coded = _code_integers(both) or _code_names(both, layout, spaced)
    if coded is None:
        return None
    labels, codes = coded
    return Ties(labels, codes[: len(ends[0])], codes[len(ends[0]) :], weights)


def _is_text(column: Any) -> bool:
    return str(column.type) in ("string", "large_string")


def _weights(column: Any, layout: Layout) -> Floats | None:
    import pyarrow as pa
    import pyarrow.compute as pc

    if _is_text(column) and layout.decimal_mark == ",":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, ",", ".")
    try:
        weights = column.cast(pa.float64()).to_numpy()
    except pa.ArrowException:
        return None
    return weights if np.isfinite(weights).all() and weights.min() >= 0 else None


def _code_integers(column: Any) -> tuple[Ints, Ints] | None:
    """The distinct ids, ascending, and each cell's position among them; None unless all are plain digits."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not (_is_text(column) or pa.types.is_integer(column.type)):
        return None
    ids = np.empty(len(column), np.int64)

    def convert(chunk: Any, start: int) -> bool:
        part = ids[start : start + len(chunk)]
        try:
            part[:] = chunk.cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            return False
        if not _is_text(chunk) or not len(chunk):
            return True
        # Arrow also takes 007, -0 and 0x7, which are names of their own.
        offsets: Ints = np.frombuffer(chunk.buffers()[1], "i4" if chunk.type == pa.string() else "i8")
        offsets = offsets[chunk.offset :][: len(chunk) + 1]
        odd = np.flatnonzero(np.frombuffer(chunk.buffers()[2], np.uint8).take(offsets[:-1]) < ord("1"))
        return bool((offsets[odd + 1] - offsets[odd] == 1).all())

    starts = np.cumsum([0] + [len(chunk) for chunk in column.chunks])
    if not convert(column.slice(0, 100).combine_chunks(), 0):
        return None
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        if not all(pool.map(convert, column.chunks, starts)):
            return None
    if ids.min() < 0 or ids.max() > 4 * len(ids):
        encoded = pc.dictionary_encode(ids)
        return encoded.dictionary.to_numpy(), encoded.indices.to_numpy()
    present = np.zeros(ids.max() + 1, bool)
    present[ids] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1).take(ids)


def _code_names(column: Any, layout: Layout, spaced: bool) -> tuple[list[str], Ints] | None:
    if not _is_text(column):
        return None
    encoded = column.dictionary_encode().combine_chunks()
    raw, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    labels = list(map(str.strip, raw))
    header = [layout.names[at] for at in layout.ends] if layout.names else [""]
    if "" in labels or all(name in labels for name in header):
        return None
    if spaced and len(" ".join(labels).split()) != len(labels):
        return None
    if labels == raw:
        return labels, codes
    merged = Ties(raw, codes, codes[:0]).renamed(labels)
    return merged.names(), merged.sources
