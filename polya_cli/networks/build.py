"""From ties in any order to a canonical Network."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

import numpy as np

from polya_cli.basics.arrays import Ints
from polya_cli.basics.wording import counted
from polya_cli.networks.neighbour_lists import neighbour_lists
from polya_cli.networks.network import Network
from polya_cli.networks.structure import Origin

# Python refuses to convert far longer runs of digits, so those count as text.
_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")
_SLICE = 50_000


def build_network(labels: Sequence[str] | Ints, sources: Ints, targets: Ints, origin: Origin) -> Network:
    """`labels` are distinct; `sources` and `targets` are positions in them. Repeats merge and loops go.

    An array of integers stands for their decimal labels, and is much quicker to put in order.
    """
    order = _order(labels)
    if (order[1:] < order[:-1]).any():
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order), dtype=np.int32)
        sources, targets = rank[sources], rank[targets]
    # Making the labels needs the interpreter and sorting the ties does not, so they run side by side.
    with ThreadPoolExecutor(1) as pool:
        lists = pool.submit(neighbour_lists, sources, targets, len(order))
        loops = int(np.count_nonzero(sources == targets))
        names = _names(labels, order)
        indptr, indices = lists.result()
    notes = list(origin.notes)
    if merged := len(sources) - loops - len(indices) // 2:
        notes.append(f"{counted(merged, 'repeated or reversed tie')} merged")
    if loops:
        notes.append(f"{counted(loops, 'self-loop')} dropped")
    return Network(names, indptr, indices, replace(origin, notes=tuple(notes)))


def _order(labels: Sequence[str] | Ints) -> Ints:
    if isinstance(labels, np.ndarray):
        return np.argsort(labels, kind="stable")
    nodes = sorted(range(len(labels)), key=labels.__getitem__)
    if all(map(_INTEGER.fullmatch, labels)):
        # The sort is stable, so 007 and 7 keep their order as text.
        nodes.sort(key=list(map(int, labels)).__getitem__)
    return np.array(nodes, np.int64)


def _names(labels: Sequence[str] | Ints, order: Ints) -> tuple[str, ...]:
    if not isinstance(labels, np.ndarray):
        return tuple(map(labels.__getitem__, order.tolist()))
    if len(labels) <= _SLICE or labels.min() < 0 or labels.max() >= 2**32:
        return tuple(map(str, labels[order].tolist()))
    # In slices, so that the thread which sorts can get the interpreter between its steps.
    slices = np.array_split(labels[order].astype(np.uint32), len(labels) // _SLICE)
    return tuple(chain.from_iterable(map(_decimals, slices)))


def _decimals(numbers: Ints) -> list[str]:
    """Writes all the digits at once and splits the text, which takes half as long as calling `str`."""
    width = len(str(numbers.max()))
    text = np.full((len(numbers), width + 1), ord(" "), np.uint8)
    for place in range(width):
        higher = numbers // 10
        text[:, width - place] = np.where((numbers > 0) | (place == 0), numbers - 10 * higher + ord("0"), ord(" "))
        numbers = higher
    return text.tobytes().decode().split()
