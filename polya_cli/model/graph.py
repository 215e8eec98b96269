"""Closed neighbourhoods, in the forms that the model's loops want."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from polya_cli.arrays import Floats, Ints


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
        order = np.argsort(-np.diff(self.matrix.indptr), kind="stable")
        position = np.argsort(order)
        rows = self.matrix[order]
        return PackedGraph(
            rows.indptr.astype(np.uint32), position[rows.indices].astype(np.uint32), order, position
        )


@dataclass(frozen=True, eq=False)
class PackedGraph:
    """A in CSR form, renumbered by falling degree, for the compiled loops.

    Equal degrees side by side make the inner loop's length predictable, and the hubs, which are read most,
    share the cache. Each row keeps the public order of its terms, so its sum rounds as the plain one does.
    `values[order]` packs an array and `packed[position]` unpacks it.
    """

    indptr: Ints
    indices: Ints
    order: Ints
    position: Ints
