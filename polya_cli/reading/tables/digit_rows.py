"""Reads the commonest huge edge list, rows of plain whole numbers, in compiled loops on every core."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Ints, Mask
from polya_cli.compiled.kernel import kernel
from polya_cli.reading.tables.table import Layout
from polya_cli.reading.ties import Ties

# Below this, loading the compiled loops takes longer than they save.
MIN_BYTES = 2**25
_LF, _CR, _ZERO, _NINE = b"\n\r09"
_MAX_DIGITS = 9


def read_digit_rows(data: bytes, start: int, delimiter: str, layout: Layout) -> Ties | None:
    """None unless each row from `start` on is `layout.width` numbers, and the ids are fairly dense."""
    if len(data) < MIN_BYTES or not data[start : start + 1].isdigit():
        return None
    width, workers, text = layout.width, os.cpu_count() or 1, np.frombuffer(data, np.uint8)
    middles = (data.find(b"\n", start + (len(data) - start) * at // workers) for at in range(1, workers))
    cuts = sorted({start, len(data), *(middle + 1 for middle in middles if middle >= 0)})

    def scan(bounds: tuple[int, int]) -> Ints | None:
        part = text[slice(*bounds)]
        # Room for cells of one digit each; what is not used is never touched, and costs nothing.
        cells = np.empty(len(part) // 2 + 1, np.int32)
        count = _scan(part, ord(delimiter), width, cells)
        return None if count < 0 else cells[:count].reshape(-1, width)

    with ThreadPoolExecutor(workers) as pool:
        parts = [part for part in pool.map(scan, pairwise(cuts)) if part is not None]
        if len(parts) < len(cuts) - 1 or (largest := max(pool.map(np.max, parts))) > len(data):
            return None
        present = np.zeros(largest + 1, bool)
        list(pool.map(lambda part: _mark(part, *layout.ends, present), parts))
        positions = np.cumsum(present, dtype=np.int32) - 1
        offsets = np.cumsum([0, *map(len, parts)])
        sources, targets = np.empty((2, offsets[-1]), np.int32)

        def renumber(part: Ints, offset: int) -> None:
            _renumber(part, *layout.ends, positions, sources[offset:], targets[offset:])

        list(pool.map(renumber, parts, offsets))
    if layout.weight is None:
        return Ties(np.flatnonzero(present), sources, targets)
    weights = np.concatenate([part[:, layout.weight] for part in parts], dtype=np.float64)
    return Ties(np.flatnonzero(present), sources, targets, weights)


@kernel
def _scan(text: Any, delimiter: int, width: int, cells: Ints) -> int:
    """How many cells there are, or -1 at the first that is not plain digits in its proper place."""
    count = column = 0
    at, end = np.uint64(0), np.uint64(len(text))
    one = np.uint64(1)
    while at < end:
        first, value = at, 0
        while at < end and text[at] >= _ZERO and text[at] <= _NINE:
            value = 10 * value + (text[at] - _ZERO)
            at += one
        digits = np.int64(at - first)
        if digits == 0 or digits > _MAX_DIGITS or (digits > 1 and text[first] == _ZERO):
            return -1
        cells[count] = value
        count += 1
        column += 1
        if column == width:
            column = 0
            if at < end and text[at] == _CR:
                at += one
            if at < end and text[at] != _LF:
                return -1
        elif at == end or text[at] != delimiter:
            return -1
        at += one
    return -1 if column else count


@kernel
def _mark(rows: Ints, one: int, other: int, present: Mask) -> None:
    for row in range(len(rows)):
        present[rows[row, one]] = True
        present[rows[row, other]] = True


@kernel
def _renumber(rows: Ints, one: int, other: int, positions: Ints, sources: Ints, targets: Ints) -> None:
    for row in range(len(rows)):
        sources[row] = positions[rows[row, one]]
        targets[row] = positions[rows[row, other]]
