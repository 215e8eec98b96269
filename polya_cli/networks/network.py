"""The Network type: an undirected simple graph with named nodes in a canonical order."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from polya_cli.arrays import Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")


@dataclass(frozen=True)
class Origin:
    """Where a network came from, and what reading it changed."""

    name: str
    format: str
    # Short phrases such as "3 repeated edges merged".
    notes: tuple[str, ...] = ()
    # For a generated network used in place of a data set: that data set's name.
    stands_in_for: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Nodes are ordered by label; node i's neighbours are `indices[indptr[i]:indptr[i + 1]]`, ascending."""

    labels: tuple[str, ...]
    indptr: Ints
    indices: Ints
    origin: Origin
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def nodes(self) -> int:
        return len(self.labels)

    @property
    def edges(self) -> int:
        return len(self.indices) // 2

    @cached_property
    def degree(self) -> Ints:
        return np.diff(self.indptr).astype(np.int64)

    @cached_property
    def adjacency(self) -> csr_array:
        """The 0/1 adjacency matrix, with an empty diagonal."""
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.indices)), self.indices, self.indptr), (self.nodes, self.nodes))

    @cached_property
    def digest(self) -> str:
        """A hash of the labels and edges, the same whatever file they were read from."""
        content = hashlib.sha256(json.dumps(self.labels).encode())
        content.update(self.indptr.astype("<i8").tobytes())
        content.update(self.indices.astype("<i4").tobytes())
        return content.hexdigest()

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Remembers something costly that follows from the structure alone."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def __repr__(self) -> str:
        return f"<Network {self.origin.name}: {self.nodes:,} nodes, {self.edges:,} edges>"
