"""Matrix Market files, including those whose banner has one % and whose entries belie it."""

import math
from array import array
from collections.abc import Iterator

import numpy as np

from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.tables import bulk
from polya_cli.reading.tables.cells import SPACES
from polya_cli.reading.tables.table import Layout, Row
from polya_cli.reading.ties import Ties, matrix_ties
from polya_cli.reading.weights import read_weight


def read_matrix_market(source: Source) -> Ties:
    banner = next((line.lower().split() for _, line in source.lines() if line.strip()), [])
    if "complex" in banner:
        raise source.error("the matrix holds complex numbers. Give one of real numbers.")
    rows = _rows(source)
    line, size = next(rows, Row(0, []))
    dense = "array" in banner
    if len(size) != 3 - dense or not all(cell.isdecimal() and len(cell) < 100 for cell in size):
        raise source.error(
            "the size line (rows, columns, entries) was expected. If this is an edge list, set `format`.",
            line,
        )
    count, columns = int(size[0]), int(size[1])
    source.check_node_count(max(count, columns), line)
    if count != columns:
        raise source.error(
            f"an adjacency matrix is square, and this is {count} x {columns}. "
            "Write a two-mode network as an edge list with distinct names.",
            line,
        )
    if dense:
        return _read_dense(source, rows, count, banner[-1], line)
    ties = _read_in_bulk(source, count) or _read_entries(source, rows, count)
    _check_count(source, len(ties.sources), int(size[2]), line)
    return ties.with_direction(False) if "symmetric" in banner else ties


def _rows(source: Source) -> Iterator[Row]:
    rows = (Row(number, line.split()) for number, line in source.lines())
    return (row for row in rows if row.cells and not row.cells[0].startswith("%"))


def _check_count(source: Source, found: int, declared: int, line: int) -> None:
    if found != declared:
        raise source.error(
            f"{declared:,} entries are declared and {found:,} follow. Get the whole file, or correct this.",
            line,
        )


def _read_in_bulk(source: Source, count: int) -> Ties | None:
    rows = _rows(source)
    next(rows)
    line, cells = next(rows, Row(0, []))
    if len(cells) not in (2, 3):
        return None
    ties = bulk.from_text(source, SPACES, Layout(line, len(cells), (0, 1), 2 if cells[2:] else None, ".", []))
    if ties is None or isinstance(ties.labels, list) or ties.labels.min() < 1 or ties.labels.max() > count:
        return None
    positions = ties.labels - 1
    return Ties(np.arange(count) + 1, positions[ties.sources], positions[ties.targets], ties.weights)


def _read_entries(source: Source, rows: Iterator[Row], count: int) -> Ties:
    ends, weights, lines, width = array("i"), array("d"), array("i"), 0
    for line, cells in rows:
        width = width or len(cells)
        if len(cells) != width or width not in (2, 3):
            raise source.error("an entry is a row, a column and, in all or none, a value. Correct it.", line)
        ends.extend(node_number(source, cell, count, line) - 1 for cell in cells[:2])
        lines.append(line)
        weights.append(read_weight(source, cells[2], line) if width == 3 else math.nan)
    pairs = np.array(ends, np.int32)
    return Ties(
        np.arange(count) + 1, pairs[::2], pairs[1::2], np.nan_to_num(weights) if width == 3 else None, np.array(lines)
    )


def _read_dense(source: Source, rows: Iterator[Row], count: int, symmetry: str, line: int) -> Ties:
    values = [read_weight(source, cell, row.line) for row in rows for cell in row.cells]
    # Values run down the columns; a symmetric matrix has only those of its lower triangle.
    skipped = {"symmetric": 0, "skew-symmetric": 1}.get(symmetry)
    expected = count**2 if skipped is None else (count - skipped) * (count - skipped + 1) // 2
    _check_count(source, len(values), expected, line)
    matrix = np.zeros((count, count))
    matrix[np.triu_indices(count, -count if skipped is None else skipped)] = values
    return matrix_ties(source, matrix, first=1)


def node_number(source: Source, cell: str, count: int, line: int) -> int:
    """For formats that number their nodes from 1."""
    if not (cell.isdecimal() and len(cell) < 100 and 1 <= int(cell) <= count):
        raise source.error(f"{shown(cell)} is not a node's number, from 1 to {count:,}. Correct it.", line)
    return int(cell)
