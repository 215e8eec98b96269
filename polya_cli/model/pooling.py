"""Closed neighbourhoods, in the forms that the model's loops want."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from polya_cli.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PoolingMatrix:
    """`matrix` is A: entry (i, j) is how much node j's urn counts in node i's super urn."""

    matrix: csr_array

    @classmethod
    def from_adjacency(cls, adjacency: csr_array, self_weight: float = 1.0) -> PoolingMatrix:
        return cls(csr_array(adjacency + self_weight * eye_array(adjacency.shape[0], format="csr")))

    @property
    def nodes(self) -> int:
        return self.matrix.shape[0]

    @cached_property
    def is_weighted(self) -> bool:
        """Whether any weight is other than 1, a self weight of 0 included."""
        return bool((self.matrix.data != 1).any() or (self.matrix.diagonal() != 1).any())

    @cached_property
    def is_symmetric(self) -> bool:
        return (self.matrix != self.matrix.T).nnz == 0

    def super_urns(self, urns: Floats) -> Floats:
        return self.matrix @ urns

    def transpose_sums(self, values: Floats) -> Floats:
        """Aᵀ: for each node, the sum over the super urns in which it counts."""
        return self.matrix @ values if self.is_symmetric else self.matrix.T @ values

    def squared_transpose_sums(self, values: Floats) -> Floats:
        """The same with each weight squared, as in a second derivative."""
        return self.squared_transpose @ values

    @cached_property
    def squared_transpose(self) -> csr_array:
        transpose = self.matrix if self.is_symmetric else csr_array(self.matrix.T)
        return transpose.power(2) if self.is_weighted else transpose

    @cached_property
    def largest_weight(self) -> float:
        return float(self.matrix.data.max(initial=0.0))

    @cached_property
    def packed(self) -> PackedMatrix:
        # The order decides how sums are rounded, so a change to it changes the last digits of results.
        closed = csr_array(self.matrix + eye_array(self.nodes, format="csr"))
        sizes = np.diff(closed.indptr)
        order = np.argsort(-sizes, kind="stable")
        for _ in range(2):
            ranks = np.argsort(order)[closed.indices]
            # Nodes of one degree that share their largest neighbour go side by side, and reread it from the cache.
            order = np.lexsort((np.minimum.reduceat(ranks, closed.indptr[:-1]), -sizes))
        return self._pack(self.matrix, order)

    @cached_property
    def packed_transpose(self) -> PackedMatrix:
        """Aᵀ, with the nodes in the same order as in `packed`."""
        return self.packed if self.is_symmetric else self._pack(csr_array(self.matrix.T), self.packed.order)

    @cached_property
    def rows_by_size(self) -> SortedRows:
        order = self.packed.order
        forward = self.matrix[order]
        backward = forward if self.squared_transpose is self.matrix else self.squared_transpose[order]
        rows = [
            tuple(part.astype(np.uint32) for part in (order, one.indptr, one.indices)) for one in (forward, backward)
        ]
        weights = (forward.data, backward.data) if self.is_weighted else (None, None)
        return SortedRows(rows[0], weights[0], rows[1], weights[1])

    def _pack(self, matrix: csr_array, order: Ints) -> PackedMatrix:
        position, diagonal = np.argsort(order), matrix.diagonal()
        others = csr_array(matrix - diags_array(diagonal, format="csr"))[order]
        others = csr_array((others.data, position[others.indices], others.indptr), others.shape)
        others.sort_indices()
        own = np.arange(self.nodes + 1)
        indices = np.insert(others.indices, others.indptr[:-1], own[:-1])
        weights = np.insert(others.data, others.indptr[:-1], diagonal[order]) if self.is_weighted else None
        indptr = (others.indptr + own).astype(np.uint32)
        return PackedMatrix(indptr, indices.astype(np.uint32), weights, order, position)


class SortedRows(NamedTuple):
    """For compiled loops that must round as `super_urns` and `over_listeners_squared` do.

    The rows come in packed order, but the nodes keep their numbers. Each triple is (order, indptr, indices).
    """

    forward: tuple[Ints, ...]
    weights: Floats | None
    backward: tuple[Ints, ...]
    squares: Floats | None


@dataclass(frozen=True, eq=False)
class PackedMatrix:
    """A in CSR form, renumbered by falling degree, for the compiled loops.

    Equal degrees side by side make the inner loop's length predictable, and the hubs, which are read most,
    share the cache. Each row holds its own node first, and then the others in order.
    `values[order]` packs an array and `packed[position]` unpacks it.
    """

    indptr: Ints
    indices: Ints
    # None if all are 1. numba compiles a loop once for each of the two, so the plain case pays nothing.
    weights: Floats | None
    order: Ints
    position: Ints
