"""Linear systems in MᵀDM + E, for diagonal D and E and a sparse M whose graph is long or flat.

The Cholesky factor is stored row by row, each from its first entry on. Unlike scipy's sparse LU, its cost is known
beforehand, it can be interrupted, and it calls no BLAS, so it rounds alike everywhere.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros, lane_sum, load, multiply_add, splat

LARGEST_BYTES = 400 * 2**20
_ROWS_AT_ONCE = 2048


class Skyline:
    def __init__(self, matrix: csr_array) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        size = matrix.shape[1]
        self._order = reverse_cuthill_mckee(csr_array(matrix.T @ matrix), symmetric_mode=True)
        self._matrix = csr_array(matrix[:, self._order])
        self._matrix.sort_indices()
        lengths = np.diff(self._matrix.indptr)
        leftmost = self._matrix.indices[np.repeat(self._matrix.indptr[:-1], lengths)]
        self._first = np.arange(size)
        np.minimum.at(self._first, self._matrix.indices, leftmost)
        # Rows are whole blocks of lanes. Entry (i, j) is at `origins[i] * LANES + j`.
        blocks = np.arange(size) // LANES - self._first // LANES + 1
        self._origins, self._blocks = np.cumsum(blocks) - blocks - self._first // LANES, int(blocks.sum())
        self._factor: Floats | None = None
        self._pivots = np.empty(size)
        # Roughly, in the time of one term of a neighbour sum.
        self.work = float(((np.arange(size) - self._first + 1) * (20.0 + blocks)).sum())

    @classmethod
    def if_it_fits(cls, matrix: csr_array) -> Skyline | None:
        # A hub ties all its neighbours to one another.
        if (np.diff(matrix.indptr).astype(float) ** 2).sum() * 32 > LARGEST_BYTES:
            return None
        skyline = cls(matrix)
        return skyline if skyline._blocks * LANES * 8 <= LARGEST_BYTES else None

    def factorise(self, inner: Floats, added: Floats) -> None:
        """`inner` is D, and `added` is E."""
        if self._factor is None:
            self._factor = aligned_zeros(self._blocks).ravel()
        self._factor[:], self._pivots[:] = 0.0, added[self._order]
        matrix, rows = self._matrix, (self._first, self._origins, self._factor, self._pivots)
        _assemble(matrix.indptr, matrix.indices, matrix.data, inner, *rows[1:])
        for start in range(0, len(added), _ROWS_AT_ONCE):
            _eliminate(start, min(start + _ROWS_AT_ONCE, len(added)), *rows)

    def solve(self, right: Floats) -> Floats:
        values, answer = right[self._order], np.empty_like(right)
        _substitute(self._first, self._origins, self._factor, self._pivots, values)
        answer[self._order] = values
        return answer


@kernel
def _assemble(
    indptr: Ints, indices: Ints, entries: Floats, inner: Floats, origins: Ints, factor: Floats, pivots: Floats
) -> None:
    for row in range(len(inner)):
        for link in range(indptr[row], indptr[row + 1]):
            node, scaled = indices[link], inner[row] * entries[link]
            pivots[node] += scaled * entries[link]
            for earlier in range(indptr[row], link):
                factor[origins[node] * LANES + indices[earlier]] += scaled * entries[earlier]


@kernel
def _eliminate(start: int, stop: int, first: Ints, origins: Ints, factor: Floats, pivots: Floats) -> None:
    """The diagonal is kept apart, as its inverse, so that a row's last block ends in zeros."""
    for row in range(start, stop):
        origin, left = origins[row], pivots[row]
        for column in range(first[row], row):
            total = splat(0.0)
            for block in range(max(first[row], first[column]) // LANES, column // LANES + 1):
                total = multiply_add(load(factor, origin + block), load(factor, origins[column] + block), total)
            entry = (factor[origin * LANES + column] - lane_sum(total)) * pivots[column]
            factor[origin * LANES + column] = entry
            left -= entry * entry
        # A singular matrix leaves only rounding here.
        pivots[row] = 1 / math.sqrt(max(left, 1e-12 * pivots[row]))


@kernel
def _substitute(first: Ints, origins: Ints, factor: Floats, pivots: Floats, values: Floats) -> None:
    for row in range(len(values)):
        entries, known = factor[origins[row] * LANES + first[row] :], values[first[row] : row]
        left = values[row]
        for place in range(len(known)):
            left -= entries[place] * known[place]
        values[row] = left * pivots[row]
    for row in range(len(values) - 1, -1, -1):
        entries, unknown = factor[origins[row] * LANES + first[row] :], values[first[row] : row]
        value = values[row] = values[row] * pivots[row]
        for place in range(len(unknown)):
            unknown[place] -= entries[place] * value
