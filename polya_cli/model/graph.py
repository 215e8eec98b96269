"""Closed neighbourhoods, in the forms that the model's loops want."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from polya_cli.basics.arrays import Floats, Ints

_BLOCK_NODES = 2**16


@dataclass(frozen=True, eq=False)
class Graph:
    """`matrix` is A: the adjacency matrix plus the identity."""

    matrix: csr_array

    @classmethod
    def from_adjacency(cls, adjacency: csr_array) -> Graph:
        return cls(csr_array(adjacency + eye_array(adjacency.shape[0], format="csr")))

    @property
    def nodes(self) -> int:
        return self.matrix.shape[0]

    def super_urns(self, urns: Floats) -> Floats:
        return self.matrix @ urns

    @cached_property
    def packed(self) -> PackedGraph:
        sizes = np.diff(self.matrix.indptr)
        order = np.argsort(-sizes, kind="stable")
        for _ in range(2):
            ranks = np.argsort(order)[self.matrix.indices]
            # Nodes of one degree that share their largest neighbour go side by side, and reread it from the cache.
            order = np.lexsort((np.minimum.reduceat(ranks, self.matrix.indptr[:-1]), -sizes))
        position = np.argsort(order)
        others = csr_array(self.matrix - eye_array(self.nodes, format="csr"))[order]
        others = csr_array((others.data, position[others.indices], others.indptr), others.shape)
        others.sort_indices()
        own = np.arange(self.nodes + 1)
        indices = np.insert(others.indices, others.indptr[:-1], own[:-1])
        return PackedGraph((others.indptr + own).astype(np.uint32), indices.astype(np.uint32), order, position)


@dataclass(frozen=True, eq=False)
class PackedGraph:
    """A in CSR form, renumbered by falling degree, for the compiled loops.

    Equal degrees side by side make the inner loop's length predictable, and the hubs, which are read most,
    share the cache. Each row holds its own node first, and then the others in order.
    `values[order]` packs an array and `packed[position]` unpacks it.
    """

    indptr: Ints
    indices: Ints
    order: Ints
    position: Ints

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """Every term of A as (row, column), one block of columns after another.

        A sum over them reads from one block at a time, which fits the cache where a million nodes do not.
        """
        rows = np.repeat(np.arange(len(self.order), dtype=np.uint32), np.diff(self.indptr))
        by_block = np.argsort((self.indices // _BLOCK_NODES).astype(np.uint16), kind="stable")
        return rows[by_block], self.indices[by_block]
