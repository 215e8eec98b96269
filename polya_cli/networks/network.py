"""The Network type: named nodes in a canonical order, their ties, and what the ties and the nodes carry."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from polya_cli.basics.arrays import Floats
from polya_cli.networks import centrality
from polya_cli.networks.structure import Structure, read_only, remembered

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from polya_cli.model.graph import Graph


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
        return read_only(centrality.closeness(self).values)

    @property
    def betweenness(self) -> Floats:
        return read_only(centrality.betweenness(self).values)

    def __repr__(self) -> str:
        return f"<Network {self.origin.name}: {self.nodes:,} nodes, {self.edges:,} edges>"


@remembered
def graph_of(network: Network) -> Graph:
    from polya_cli.model.graph import Graph

    return Graph.from_adjacency(network.influence, network.self_weight)
