"""Who is tied to whom, with neither weight nor direction. Centralities and target sets follow from this alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from polya_cli.basics.arrays import Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")
Kind = TypeVar("Kind", bound="Structure")


@dataclass(frozen=True)
class Origin:
    """Where a network came from, and what reading it changed."""

    name: str
    format: str
    # Short phrases such as "3 repeated edges merged".
    notes: tuple[str, ...] = ()
    # For a generated network used in place of a data set: that data set's name.
    stands_in_for: str | None = None
    # Whole sentences, about a result that looks wrong.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """Nodes are ordered by label; node i's neighbours are `indices[indptr[i]:indptr[i + 1]]`, ascending."""

    labels: tuple[str, ...]
    indptr: Ints
    indices: Ints
    origin: Origin
    # Whether centralities are exact even where that takes very long.
    exact_centrality: bool = False
    _derived: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def nodes(self) -> int:
        return len(self.labels)

    @property
    def edges(self) -> int:
        return len(self.indices) // 2

    @cached_property
    def degree(self) -> Ints:
        return read_only(np.diff(self.indptr).astype(np.int64))

    @property
    def adjacency(self) -> csr_array:
        """The 0/1 adjacency matrix, with an empty diagonal: a new one each time, which the caller may change."""
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.indices)), self.indices, self.indptr), (self.nodes,) * 2, copy=True)

    @cached_property
    def component(self) -> Ints:
        """The number of each node's connected component. Components are numbered by their first node."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1]


def edge_ends(network: Structure) -> tuple[Ints, Ints]:
    """Each edge once, in order, with its earlier node first."""
    nodes = np.repeat(np.arange(network.nodes, dtype=np.int32), network.degree)
    once = nodes < network.indices
    return nodes[once], network.indices[once]


def read_only(values: Any) -> Any:
    """Every policy shares these arrays, so a plug-in that changed one would spoil the others."""
    values.flags.writeable = False
    return values


def remembered(compute: Callable[[Kind], T]) -> Callable[[Kind], T]:
    """Computes something that follows from a network once for each network."""

    @wraps(compute)
    def recall(network: Kind) -> T:
        if compute.__name__ not in network._derived:
            network._derived[compute.__name__] = compute(network)
        return network._derived[compute.__name__]

    return recall
