"""Passes over the rows of a packed graph, shared among threads. No row's result depends on who works it out."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from polya_cli.compiled.simd import inlined, kernel, prefetch
from polya_cli.model.pooling import PackedMatrix
from polya_cli.utils.arrays import Floats, Ints

# Handing a thread fewer links than this costs more than it saves.
_LINKS_PER_THREAD = 200_000
# What a row costs beyond its links, in links.
_ROW_COST = 4
# Values beyond this many outgrow the second-level cache, and are asked for so many links before they are needed.
_CACHED_VALUES = 120_000
_AHEAD = 64


class RowPasses:
    """A context in which to run kernels whose arguments begin: first row, last row + 1, indptr, indices, weights."""

    def __init__(self, packed: PackedMatrix, threads: int = 1) -> None:
        self._links = packed.indptr, packed.indices, packed.weights
        nodes, parts = len(packed.order), max(1, min(threads, len(packed.indices) // _LINKS_PER_THREAD))
        self._cuts, self._helpers = [0, nodes], None
        if parts > 1:
            work = packed.indptr + _ROW_COST * np.arange(nodes + 1)
            self._cuts = [0, *np.searchsorted(work, work[-1] * np.arange(1, parts) // parts).tolist(), nodes]
            self._helpers = ThreadPoolExecutor(parts - 1)

    def __enter__(self) -> RowPasses:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._helpers:
            self._helpers.shutdown()

    def __call__(self, rows: Callable[..., None], *arguments: Any) -> None:
        cuts, pending = self._cuts, []
        if self._helpers:
            for part in range(1, len(cuts) - 1):
                pending.append(self._helpers.submit(rows, cuts[part], cuts[part + 1], *self._links, *arguments))
        rows(0, cuts[1], *self._links, *arguments)
        for future in pending:
            future.result()

    def sums(self, values: Floats) -> Floats:
        """The matrix times `values`, both in packed order."""
        sums = np.empty_like(values)
        self(_sum_rows, values, sums)
        return sums


@inlined
def reads_ahead(row: int, indptr: Ints, indices: Ints, values: Floats) -> bool:
    return values.size > _CACHED_VALUES and indptr[row + 1] + _AHEAD <= len(indices)


@inlined
def read_ahead(link: int, indices: Ints, values: Floats) -> None:
    prefetch(values, indices[np.uint64(link) + np.uint64(_AHEAD)])


@inlined
def row_sum(row: int, indptr: Ints, indices: Ints, weights: Floats | None, values: Floats) -> float:
    total, is_far = 0.0, reads_ahead(row, indptr, indices, values)
    for link in range(indptr[row], indptr[row + 1]):
        if is_far:
            read_ahead(link, indices, values)
        total += values[indices[link]] if weights is None else weights[link] * values[indices[link]]
    return total


@inlined
def pair_sums(row: int, indptr: Ints, indices: Ints, weights: Floats | None, pairs: Floats) -> tuple[float, float]:
    first, second, is_far = 0.0, 0.0, reads_ahead(row, indptr, indices, pairs)
    for link in range(indptr[row], indptr[row + 1]):
        if is_far:
            read_ahead(link, indices, pairs)
        weight = 1.0 if weights is None else weights[link]
        first, second = first + weight * pairs[indices[link], 0], second + weight * pairs[indices[link], 1]
    return first, second


@kernel
def _sum_rows(
    first: int, last: int, indptr: Ints, indices: Ints, weights: Floats | None, values: Floats, sums: Floats
) -> None:
    for row in range(np.uint32(first), np.uint32(last)):
        sums[row] = row_sum(row, indptr, indices, weights, values)
