"""The stochastic block model, in time linear in the edges. networkx's looks at every pair within a block."""

import math
import random
from collections.abc import Iterator
from itertools import accumulate, combinations_with_replacement
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from polya_cli.networks.generators.base import Count, Edges, Generator, Probability

MAX_BLOCKS = 2000


def _sizes(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= MAX_BLOCKS:
        raise ValueError(f"expected a list of 1 to {MAX_BLOCKS:,} blocks' sizes, such as [50, 50]")
    return tuple(int(size) if isinstance(size, float) and size.is_integer() else size for size in value)


def _matrix(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(row, list | tuple) for row in value):
        raise ValueError("expected a row for each block, such as [[0.3, 0.01], [0.01, 0.2]]. Or give p_in and p_out")
    return tuple(map(tuple, value))


# Tuples, so that a generator can be hashed, but written as the lists that they came as.
Sizes = Annotated[tuple[Count, ...], BeforeValidator(_sizes), PlainSerializer(lambda sizes: list(sizes))]
Matrix = Annotated[
    tuple[tuple[Probability, ...], ...], BeforeValidator(_matrix), PlainSerializer(lambda rows: list(map(list, rows)))
]


class StochasticBlock(Generator):
    """A pair's chance of being an edge follows from its two blocks. Nodes are numbered block by block."""

    name = "stochastic-block"
    sizes: Sizes
    p_in: Probability | None = None
    p_out: Probability | None = None
    p: Matrix | None = None

    def size(self) -> tuple[int, float]:
        edges = sum(
            p * len(one) * (len(other) if one != other else (len(one) - 1) / 2) for one, other, p in self._pairs()
        )
        return sum(self.sizes), edges

    def fault(self) -> str | None:
        if not (self.p_in is None) == (self.p_out is None) == (self.p is not None):
            return "give either both p_in and p_out, or the matrix p"
        if self.p is None:
            return None
        if {len(self.p), *map(len, self.p)} != {len(self.sizes)}:
            return f"p must be {len(self.sizes)} by {len(self.sizes)}: a row and a column for each of the sizes"
        return None if self.p == tuple(zip(*self.p, strict=True)) else "p must be symmetric, as ties run both ways"

    def ties(self) -> Edges:
        chance = random.Random(self.seed)
        for one, other, p in self._pairs():
            for place in _successes(len(one) * len(other), p, chance):
                row, column = divmod(place, len(other))
                if one[row] < other[column]:
                    yield one[row], other[column]

    def _pairs(self) -> Iterator[tuple[range, range, float]]:
        """The nodes of every two blocks, and of each block with itself, and their chance of an edge."""
        blocks = [range(end - size, end) for size, end in zip(self.sizes, accumulate(self.sizes), strict=True)]
        for one, other in combinations_with_replacement(range(len(blocks)), 2):
            if p := self.p[one][other] if self.p else self.p_in if one == other else self.p_out:
                yield blocks[one], blocks[other], p


def _successes(tries: int, p: float, chance: random.Random) -> Iterator[int]:
    """Which tries succeed, found by skipping each run of failures at once."""
    place, log_failure = 0, math.log1p(-p) if p < 1 else -math.inf
    while (failures := math.log1p(-chance.random()) / log_failure) < tries - place:
        place += int(failures) + 1
        yield place - 1
