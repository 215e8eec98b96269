"""Networks whose ties join two different kinds of node, such as people and clubs."""

from dataclasses import replace
from typing import Any

import numpy as np

from polya_cli.io.containers.source import Source
from polya_cli.io.ties.listing import Ties, matrix_entries
from polya_cli.utils.arrays import Ints


def between_modes(source: Source, ties: Ties, left: list[str], right: list[str], prefixed: bool = False) -> Ties:
    """`ties` run from positions in `left` to positions in `right`."""
    if prefixed or not set(left).isdisjoint(right):
        source.note("the two sides' ids prefixed with L and R")
        left, right = [f"L{label}" for label in left], [f"R{label}" for label in right]
    return replace(ties, labels=left + right, targets=ties.targets + len(left))


def incidence_ties(
    source: Source,
    matrix: Any,
    left: list[str] | None = None,
    top: list[str] | None = None,
    first: int = 0,
    lines: Ints | None = None,
) -> Ties:
    """From a matrix with a row for each node of one kind. A side without labels is numbered from `first`."""
    entries = matrix_entries(source, matrix, lines)
    rows, columns = (list(map(str, np.arange(count) + first)) for count in matrix.shape)
    source.note(f"two modes, of {len(rows):,} rows and {len(columns):,} columns")
    return between_modes(source, entries, left or rows, top or columns)
