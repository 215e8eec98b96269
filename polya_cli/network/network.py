"""Who is tied to whom, with neither weight nor direction. Centralities and target sets follow from this alone.

The Network type: named nodes in a canonical order, their ties, and what the ties and the nodes carry.

A network's attributes, as amounts and as names to show.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from polya_cli.errors import InputError, suggestion
from polya_cli.utils.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from polya_cli.model.pooling import PoolingMatrix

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


def cached_on_network(compute: Callable[[Kind], T]) -> Callable[[Kind], T]:
    """Computes something that follows from a network once for each network."""

    @wraps(compute)
    def recall(network: Kind) -> T:
        if compute.__name__ not in network._derived:
            network._derived[compute.__name__] = compute(network)
        return network._derived[compute.__name__]

    return recall


@dataclass(frozen=True, eq=False, repr=False)
class Network(Structure):
    # Beside `indices`: how much that neighbour's urn counts in the node's super urn, and 0 against a one-way tie.
    # None if every tie counts 1 both ways.
    tie_weights: Floats | None = None
    self_weight: float = 1.0
    weighted: bool = False
    directed: bool = False
    # A column for each attribute: floats with NaN for none, or objects that are text or None.
    attributes: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    # What to show beside ids that are opaque.
    names: tuple[str, ...] | None = None

    @property
    def influence(self) -> csr_array:
        """Entry (i, j) is how much j's urn counts in i's super urn. The diagonal is empty. A new one each time."""
        matrix = self.adjacency
        if self.tie_weights is not None:
            matrix.data[:] = self.tie_weights
            matrix.eliminate_zeros()
        return matrix

    @cached_property
    def digest(self) -> str:
        """A hash of the labels, the edges and their weights, the same whatever file they were read from."""
        content = hashlib.sha256(json.dumps(self.labels).encode())
        content.update(self.indptr.astype("<i8").tobytes())
        content.update(self.indices.astype("<i4").tobytes())
        if self.tie_weights is not None:
            content.update(self.tie_weights.astype("<f8").tobytes())
        if self.self_weight != 1:
            content.update(float(self.self_weight).hex().encode())
        return content.hexdigest()

    @property
    def closeness(self) -> Floats:
        from polya_cli.network.centrality import closeness

        return read_only(closeness(self).values)

    @property
    def betweenness(self) -> Floats:
        from polya_cli.network.centrality import betweenness

        return read_only(betweenness(self).values)

    @cached_property
    def pooling(self) -> PoolingMatrix:
        """The matrix that sums the urns into super urns."""
        from polya_cli.model.pooling import PoolingMatrix

        return PoolingMatrix.from_adjacency(self.influence, self.self_weight)

    def __repr__(self) -> str:
        return f"<Network {self.origin.name}: {self.nodes:,} nodes, {self.edges:,} edges>"


Attributes = Mapping[str, NDArray[Any]]

# What an attribute that holds names is called, surest first.
_NAMING = ("name", "label", r"(full|display|screen|user|node|vertex|shared).?(name|label)", "title")


def shown_names(labels: Sequence[str], attributes: Attributes) -> tuple[str, ...] | None:
    """The nodes' names, where their ids are numbers or codes. A node that has no name keeps its id."""
    texts = [column for column, values in attributes.items() if values.dtype.kind == "O"]
    naming = (column for pattern in _NAMING for column in texts if re.fullmatch(pattern, column, re.IGNORECASE))
    if (column := next(naming, None)) is None:
        return None
    names = tuple(name or label for name, label in zip(attributes[column], labels, strict=True))
    opaque = sum(label.isupper() or any(map(str.isdigit, label)) for label in labels)
    return names if 2 * opaque > len(labels) and names != tuple(labels) else None


def column_amounts(network: Network, column: str) -> tuple[Floats, int]:
    """The attribute's values, and how many nodes have none (they get 0)."""
    name = network.origin.name
    if column not in network.attributes:
        advice = suggestion(column, network.attributes) if network.attributes else "Give its nodes a `node_table`."
        raise InputError(f"the nodes of {name} have no column '{column}'. {advice}")
    values = network.attributes[column]
    if values.dtype.kind != "f":
        raise InputError(f"the column '{column}' of {name} holds text. Choose a column of numbers.")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"in the column '{column}' of {name}, node '{network.labels[bad.argmax()]}' has {values[bad][0]:g}. "
            "Use finite numbers of 0 or more."
        )
    return np.nan_to_num(values, nan=0.0), int(np.isnan(values).sum())
