"""From listed ties to how much each neighbour's urn counts in a node's super urn."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.networks.structure import Structure

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The two halves of a matrix that was computed, such as one of correlations, can differ by rounding.
_ROUNDING = 1e-9


class Flow(NamedTuple):
    """What the listed ties carry."""

    # Positive, and repeats add up. None if a tie counts 1 however often it is listed.
    weights: Floats | None = None
    # The ties that run only from their source to their target. None if direction is not kept.
    one_way: Mask | None = None


def tie_weights(structure: Structure, sources: Ints, targets: Ints, flow: Flow) -> Floats | None:
    """A weight beside each of `structure.indices`, or None if they are all 1."""
    from scipy.sparse import csr_array

    weights = np.ones(len(sources)) if flow.weights is None else flow.weights
    one_way = np.zeros(len(sources), bool) if flow.one_way is None else flow.one_way

    def summed(chosen: Mask) -> csr_array:
        chosen = chosen & (sources != targets)
        return csr_array((weights[chosen], (targets[chosen], sources[chosen])), (structure.nodes,) * 2)

    influence = summed(one_way) + _both_ways(summed(~one_way))
    # The imaginary part keeps a place for the zero that stands against a one-way tie.
    aligned = influence + 1j * structure.adjacency
    aligned.sort_indices()
    found = (aligned.data.real > 0).astype(np.float64) if flow.weights is None else aligned.data.real.copy()
    return None if (found == 1).all() else found


def _both_ways(listed: csr_array) -> csr_array:
    """The two directions add up, unless every tie is listed from both ends already."""
    mirrored = listed.T.tocsr()
    same_places = np.array_equal(listed.indptr, mirrored.indptr) and np.array_equal(listed.indices, mirrored.indices)
    if same_places and np.allclose(listed.data, mirrored.data, rtol=_ROUNDING, atol=0):
        return listed.maximum(mirrored)
    return listed + mirrored
