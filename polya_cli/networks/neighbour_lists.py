"""From ties to each node's ascending, distinct neighbours."""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Ints
from polya_cli.compiled.kernel import kernel

# Below this, loading the compiled loops takes longer than they save.
MIN_COMPILED_TIES = 2_000_000
# Three digits of this many bits cover a 32-bit key.
_DIGIT_BITS = 11
_DIGIT_MASK = 2**_DIGIT_BITS - 1


def neighbour_lists(sources: Ints, targets: Ints, count: int) -> tuple[Ints, Ints]:
    """`indptr` and `indices` of the symmetric matrix with an empty diagonal."""
    bits = count.bit_length()
    if len(sources) >= MIN_COMPILED_TIES:
        sources, targets = (np.ascontiguousarray(end, np.int32) for end in (sources, targets))
        return _by_blocks(sources, targets, count, bits)
    keep = sources != targets
    first, second = sources[keep].astype(np.int64), targets[keep].astype(np.int64)
    keys = np.sort(np.concatenate([first << bits | second, second << bits | first]))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    indptr = np.searchsorted(keys, np.arange(count + 1) << bits)
    return indptr.astype(np.int32), (keys & (2**bits - 1)).astype(np.int32)


def _by_blocks(sources: Ints, targets: Ints, count: int, bits: int) -> tuple[Ints, Ints]:
    """Deals the ties to blocks of nodes so small that a key fits in 32 bits, and a block in the cache."""
    block_bits = min(32 - bits, 12)
    starts = np.zeros((count >> block_bits) + 2, np.int64)
    keys = np.empty(2 * len(sources), np.uint32)
    _deal(sources, targets, bits, block_bits, starts, np.empty_like(starts), keys)
    degrees = np.zeros(count + 1, np.int32)
    spare = np.empty((2, np.diff(starts).max()), np.uint32)
    tallies = np.empty((3, _DIGIT_MASK + 1), np.uint32)
    kept = _sort_blocks(keys, bits, block_bits, starts, spare[0], spare[1], tallies, degrees[1:])
    return np.cumsum(degrees, dtype=np.int32), keys[:kept].view(np.int32)


@kernel
def _deal(sources: Ints, targets: Ints, bits: int, block_bits: int, starts: Ints, cursors: Ints, keys: Ints) -> None:
    """A key is a node's place in its block, above its neighbour."""
    for tie in range(len(sources)):
        if sources[tie] != targets[tie]:
            starts[(sources[tie] >> block_bits) + 1] += 1
            starts[(targets[tie] >> block_bits) + 1] += 1
    for block in range(len(starts) - 1):
        starts[block + 1] += starts[block]
        cursors[block] = starts[block]
    for tie in range(len(sources)):
        first, second = sources[tie], targets[tie]
        if first != second:
            for node, neighbour in ((first, second), (second, first)):
                block = node >> block_bits
                keys[cursors[block]] = (node - (block << block_bits)) << bits | neighbour
                cursors[block] += 1


@kernel
def _sort_blocks(
    keys: Any, bits: int, block_bits: int, starts: Ints, one: Any, other: Any, tallies: Any, degrees: Ints
) -> int:
    """Radix-sorts each block, moves its distinct neighbours to the front of `keys`, and counts them."""
    kept = 0
    for block in range(len(starts) - 1):
        unsorted = keys[starts[block] : starts[block + 1]]
        tallies[:] = 0
        for key in unsorted:
            for digit in range(3):
                tallies[digit, key >> (digit * _DIGIT_BITS) & _DIGIT_MASK] += 1
        for digit, (before, after) in enumerate(((unsorted, one), (one, other), (other, one))):
            places, total = tallies[digit], 0
            for value in range(len(places)):
                places[value], total = total, total + places[value]
            for at in range(len(unsorted)):
                key = before[at]
                value = key >> (digit * _DIGIT_BITS) & _DIGIT_MASK
                after[places[value]] = key
                places[value] += 1
        for at in range(len(unsorted)):
            if at == 0 or one[at] != one[at - 1]:
                keys[kept] = one[at] & ((1 << bits) - 1)
                degrees[(block << block_bits) + (one[at] >> bits)] += 1
                kept += 1
    return kept
