"""Compiled shortest-path searches. `sources` may span components, which are then searched at once."""

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import kernel

# A cache line of words, and so 512 searches.
SWEPT_WORDS = 8


@kernel
def sweep_distances(indptr: Ints, indices: Ints, words: Ints, awaited: Ints, sums: Ints) -> None:
    """Every node takes in what its neighbours have seen, until none sees more. That suits short distances.

    `words` is (2, nodes, SWEPT_WORDS), and the first half has each source's bit. `awaited` counts the searches that
    have yet to reach each node. Even words' distances are added to `sums[0]`, and odd ones' to `sums[1]`.
    """
    none, one = np.uint64(0), np.uint64(1)
    distance, arrivals = 0, 1
    while arrivals:
        before, after = words[distance % 2], words[1 - distance % 2]
        distance, arrivals = distance + 1, 0
        for node in range(len(awaited)):
            # Its words go stale, but only once its neighbours await nothing either.
            if not awaited[node]:
                continue
            for word in range(SWEPT_WORDS):
                seen = before[node, word]
                for link in range(indptr[node], indptr[node + 1]):
                    seen |= before[indices[link], word]
                after[node, word] = seen
                new, reached = seen ^ before[node, word], 0
                while new != none:
                    new &= new - one
                    reached += 1
                sums[word % 2, node] += distance * reached
                awaited[node] -= reached
                arrivals += reached


@kernel
def add_distances(indptr: Ints, indices: Ints, sources: Ints, bits: Ints, words: Ints, queues: Ints, sums: Ints) -> int:
    """Adds to `sums` each node's distances from the sources: 64 searches in the bits of one word.

    Returns the number of visits to nodes; searches that arrive together share one.
    Source k is bit `bits[k]`. `words` is (nodes, 3) zeros and `queues` is (2, nodes + 1).
    """
    seen, arrived, arriving = 0, 1, 2
    none, one = np.uint64(0), np.uint64(1)
    frontier, upcoming = queues[0], queues[1]
    for place in range(len(sources)):
        frontier[place] = sources[place]
        words[sources[place], seen] = words[sources[place], arrived] = one << np.uint64(bits[place])
    count, distance, visits = len(sources), 0, 0
    while count:
        distance += 1
        visits += count
        found = 0
        for node in frontier[:count]:
            searches = words[node, arrived]
            for other in indices[indptr[node] : indptr[node + 1]]:
                new = searches & ~words[other, seen]
                # Written always and counted only when due, because a branch here cannot be predicted.
                upcoming[found] = other
                found += int((new != none) & (words[other, arriving] == none))
                words[other, arriving] |= new
        for node in upcoming[:found]:
            new = words[node, arriving]
            words[node, seen] |= new
            words[node, arrived], words[node, arriving] = new, none
            reached = 0
            while new != none:
                new &= new - one
                reached += 1
            sums[node] += distance * reached
        frontier, upcoming, count = upcoming, frontier, found
    return visits


@kernel
def add_distances_singly(indptr: Ints, indices: Ints, sources: Ints, depth: Ints, queue: Ints, sums: Ints) -> None:
    """The same for one source in each component, where `depth` has room for every node."""
    for node in range(len(depth)):
        depth[node] = -1
    head, end = 0, len(sources)
    for place in range(end):
        queue[place], depth[sources[place]] = sources[place], 0
    while head < end:
        node = queue[head]
        head += 1
        for other in indices[indptr[node] : indptr[node + 1]]:
            if depth[other] < 0:
                queue[end], depth[other] = other, depth[node] + 1
                end += 1
    for node in range(len(depth)):
        sums[node] += max(depth[node], 0)


@kernel
def add_dependencies(
    indptr: Ints, indices: Ints, sources: Ints, depth: Ints, queue: Ints, counts: Floats, sums: Floats
) -> None:
    """Brandes's accumulation from one source in each component. `depth` is all -1, and is left so."""
    paths, owed = counts[0], counts[1]
    end = len(sources)
    for place in range(end):
        queue[place], depth[sources[place]], paths[sources[place]] = sources[place], 0, 1.0
    head = 0
    while head < end:
        node = queue[head]
        head += 1
        for other in indices[indptr[node] : indptr[node + 1]]:
            if depth[other] < 0:
                queue[end], depth[other], paths[other] = other, depth[node] + 1, 0.0
                end += 1
            if depth[other] == depth[node] + 1:
                paths[other] += paths[node]
    for place in range(end - 1, len(sources) - 1, -1):
        node, onward = queue[place], 0.0
        for other in indices[indptr[node] : indptr[node + 1]]:
            if depth[other] == depth[node] + 1:
                onward += owed[other]
        sums[node] += paths[node] * onward
        owed[node] = 1 / paths[node] + onward
    for node in queue[:end]:
        depth[node] = -1
