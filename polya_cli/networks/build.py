"""From ties in any order to a canonical Network."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polya_cli.arrays import Ints
from polya_cli.networks.network import Network, Origin

# Python refuses to convert far longer runs of digits, so those count as text.
_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def build_network(labels: Sequence[str] | Ints, sources: Ints, targets: Ints, origin: Origin) -> Network:
    """`labels` are distinct; `sources` and `targets` are positions in them. Repeats merge and loops go.

    An array of integers stands for their decimal labels, and is much quicker to put in order.
    """
    order, ordered = _in_order(labels)
    if not np.array_equal(order, np.arange(len(order))):
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order), dtype=np.int32)
        sources, targets = rank[sources], rank[targets]
    loops = sources == targets
    dropped = int(np.count_nonzero(loops))
    if dropped:
        sources, targets = sources[~loops], targets[~loops]
    indptr, indices = _neighbour_lists(sources, targets, len(order))
    notes = list(origin.notes)
    if merged := len(sources) - len(indices) // 2:
        notes.append(f"{counted(merged, 'repeated or reversed tie')} merged")
    if dropped:
        notes.append(f"{counted(dropped, 'self-loop')} dropped")
    return Network(ordered, indptr, indices, replace(origin, notes=tuple(notes)))


def _in_order(labels: Sequence[str] | Ints) -> tuple[Ints, tuple[str, ...]]:
    if isinstance(labels, np.ndarray):
        order = np.argsort(labels, kind="stable")
        return order, tuple([f"{label}" for label in labels[order].tolist()])
    nodes = sorted(range(len(labels)), key=labels.__getitem__)
    if all(map(_INTEGER.fullmatch, labels)):
        # The sort is stable, so 007 and 7 keep their order as text.
        nodes.sort(key=list(map(int, labels)).__getitem__)
    return np.array(nodes, np.int64), tuple(map(labels.__getitem__, nodes))


def _neighbour_lists(sources: Ints, targets: Ints, count: int) -> tuple[Ints, Ints]:
    """Packs each tie, both ways, into one word (node above neighbour), so that one sort does all the work."""
    ties = len(sources)
    halves = np.empty((2 * ties, 2), "<i4")
    halves[:ties, 0], halves[:ties, 1] = targets, sources
    halves[ties:, 0], halves[ties:, 1] = sources, targets
    words = halves.view("<i8").ravel()
    words.sort()
    first = np.ones(len(words), bool)
    np.not_equal(words[1:], words[:-1], out=first[1:])
    indptr = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(halves[:, 1][first], minlength=count), out=indptr[1:])
    return indptr, halves[:, 0][first].astype(np.int32, copy=False)
