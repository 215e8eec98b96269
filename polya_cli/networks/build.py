"""From ties in any order to a canonical Network."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polya_cli.basics.arrays import Ints
from polya_cli.basics.wording import counted
from polya_cli.networks.attributes import Attributes, shown_names
from polya_cli.networks.network import Network
from polya_cli.networks.structure import Origin, read_only
from polya_cli.networks.tie_weights import Flow, tie_weights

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
