"""From listed ties to how much each neighbour's urn counts in a node's super urn.

From ties in any order to a canonical Network.

Connected components: keeping the largest, and telling the user what was read.

A network that is partly unknown.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polya_cli.errors import Dialect, as_keys
from polya_cli.network.network import Attributes, Network, Origin, Structure, read_only, shown_names
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.text import counted, stand_in_line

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


# Python refuses to convert far longer runs of digits, so those count as text.
_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")


def build_network(
    labels: Sequence[str] | Ints,
    sources: Ints,
    targets: Ints,
    origin: Origin,
    flow: Flow = Flow(),  # noqa: B008 (immutable)
    attributes: Attributes | None = None,
) -> Network:
    """`labels` are distinct; `sources` and `targets` are positions in them. Repeats merge and loops go.

    An array of integers stands for their decimal labels, and is much quicker to put in order.
    """
    order = _order(labels)
    if (order[1:] < order[:-1]).any():
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order), dtype=np.int32)
        sources, targets = rank[sources], rank[targets]
    indptr, indices = _neighbour_lists(sources, targets, len(order))
    notes, loops = list(origin.notes), int(np.count_nonzero(sources == targets))
    weighted, directed = flow.weights is not None, flow.one_way is not None
    if merged := len(sources) - loops - len(indices) // 2:
        fate = "kept on the same edge" if directed else "merged"
        notes.append(f"{counted(merged, 'repeated or reversed tie')} {fate}")
    if loops:
        notes.append(f"{counted(loops, 'self-loop')} dropped")
    names = _names(labels, order)
    columns = {name: read_only(values[order]) for name, values in (attributes or {}).items()}
    origin = replace(origin, notes=tuple(notes))
    network = Network(names, indptr, indices, origin, attributes=columns, names=shown_names(names, columns))
    if not (weighted or directed):
        return network
    weights = tie_weights(network, sources, targets, flow)
    return replace(network, tie_weights=weights, weighted=weighted, directed=directed)


def rebuilt(network: Network, labels: Sequence[str], kept: Ints, attributes: Attributes) -> Network:
    """With the ties among the `kept` nodes, whose labels come first. Other labels may change the nodes' order."""
    arcs = network.influence[kept][:, kept].tocoo()
    flow = Flow() if network.tie_weights is None else Flow(arcs.data, np.ones(arcs.nnz, bool))
    built = build_network(labels, arcs.col, arcs.row, network.origin, flow, attributes)
    same = {name: getattr(network, name) for name in ("origin", "self_weight", "weighted", "directed")}
    return replace(built, **same)


def _order(labels: Sequence[str] | Ints) -> Ints:
    if isinstance(labels, np.ndarray):
        return np.argsort(labels, kind="stable")
    nodes = sorted(range(len(labels)), key=labels.__getitem__)
    if all(map(_INTEGER.fullmatch, labels)):
        # The sort is stable, so 007 and 7 keep their order as text.
        nodes.sort(key=list(map(int, labels)).__getitem__)
    return np.array(nodes, np.int64)


def _names(labels: Sequence[str] | Ints, order: Ints) -> tuple[str, ...]:
    if isinstance(labels, np.ndarray):
        return tuple(map(str, labels[order].tolist()))
    return tuple(map(labels.__getitem__, order.tolist()))


def _neighbour_lists(sources: Ints, targets: Ints, count: int) -> tuple[Ints, Ints]:
    """`indptr` and `indices` of the symmetric matrix with an empty diagonal."""
    bits, keep = count.bit_length(), sources != targets
    first, second = sources[keep], targets[keep]
    keys = np.concatenate([first, second], dtype=np.int64)
    keys <<= bits
    keys |= np.concatenate([second, first], dtype=np.int32)
    keys.sort()
    distinct = np.ones(len(keys), bool)
    distinct[1:] = keys[1:] != keys[:-1]
    keys = keys[distinct]
    indptr = np.searchsorted(keys, np.arange(count + 1) << bits)
    keys &= 2**bits - 1
    return indptr.astype(np.int32), keys.astype(np.int32)


def component_sizes(network: Network) -> list[int]:
    return np.bincount(network.component).tolist()


def largest_component(network: Network) -> Network:
    """Of several that are equally large, the one that holds the earliest node."""
    kept = np.flatnonzero(network.component == np.bincount(network.component).argmax())
    if len(kept) == network.nodes:
        return network
    attributes = {name: values[kept] for name, values in network.attributes.items()}
    note = f"{counted(network.nodes - len(kept), 'node')} outside the largest component dropped"
    noted = replace(network, origin=replace(network.origin, notes=(*network.origin.notes, note)))
    return rebuilt(noted, [network.labels[node] for node in kept], kept, attributes)


def reading_line(network: Network) -> str:
    origin = network.origin
    source = f"Generated {origin.name}" if origin.format == "generated" else f"Read {origin.name} ({origin.format})"
    kinds = ["weighted"] * network.weighted + ["directed"] * network.directed
    kinds += [f"self weight {network.self_weight:g}"] * (network.self_weight != 1)
    facts = [", ".join([counted(network.nodes, "node"), counted(network.edges, "edge"), *kinds]), *origin.notes]
    return f"{source}: {'; '.join(facts)}."


def network_notices(network: Network, dialect: Dialect = as_keys) -> list[str]:
    notices = list(network.origin.warnings)
    if name := network.origin.stands_in_for:
        notices.append(stand_in_line(name))
    sizes = component_sizes(network)
    if len(sizes) > 1:
        largest = {"largest_component": True}
        in_a_spec = "" if dialect is as_keys else f" ({as_keys(largest)} in a spec)"
        notices.append(
            f"The network has {len(sizes):,} components, and all are used. To keep only the largest "
            f"({counted(max(sizes), 'node')}), use {dialect(largest)}{in_a_spec}."
        )
    return notices


# Keeps these draws apart from all others that follow from the same seed.
_PURPOSE = int.from_bytes(b"ties")


def with_missing_ties(network: Network, share: float | None, seed: int) -> Network:
    """Drops that share of the edges at random, each in both directions, and keeps the nodes.

    For one seed, a larger share drops the same edges and more.
    """
    if not share:
        return network
    nodes = np.repeat(np.arange(network.nodes), network.degree)
    pairs = np.minimum(nodes, network.indices) * network.nodes + np.maximum(nodes, network.indices)
    edge = np.unique(pairs, return_inverse=True)[1]
    # numpy promises that a bit generator's raw stream never changes.
    draws = np.random.PCG64(np.random.SeedSequence([_PURPOSE, seed])).random_raw(network.edges)
    dropped = round(share * network.edges)
    stays = np.ones(network.edges, bool)
    stays[np.argsort(draws, kind="stable")[:dropped]] = False
    kept = stays[edge]
    weights = None if network.tie_weights is None else network.tie_weights[kept]
    notes = (*network.origin.notes, f"{counted(dropped, 'edge')} dropped at random")
    return replace(
        network,
        indptr=np.searchsorted(nodes[kept], np.arange(network.nodes + 1)).astype(np.int32),
        indices=network.indices[kept],
        tie_weights=None if weights is None or (weights == 1).all() else weights,
        origin=replace(network.origin, notes=notes),
    )
