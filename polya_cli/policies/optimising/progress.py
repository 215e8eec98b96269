"""Watches on a solver. They count iterations and not seconds, so that an answer is the same on every machine."""

from collections.abc import Callable
from functools import cached_property

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.interior import Bend, Newton
from polya_cli.solvers.simplex import Watch

# Gradient steps first get as many iterations as make this much work, counted in nodes, within these bounds.
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 250, 2500
_FREE_WORK = 2_000_000
# A game has stalled after this many iterations that did not take a twentieth off the gap.
_PATIENCE = 5000


def reporting(report: Callable[[str], None]) -> Watch:
    """Shows the smallest gap so far."""
    smallest = float("inf")

    def watch(gap: float) -> bool:
        nonlocal smallest
        smallest = min(smallest, gap)
        report(f"gap {smallest:.0e}")
        return False

    return watch


def until_stalled(report: Callable[[str], None]) -> Watch:
    """For a game, whose gap is its only measure of progress."""
    show, mark, idle = reporting(report), float("inf"), 0

    def watch(gap: float) -> bool:
        nonlocal mark, idle
        mark, idle = (gap, 0) if gap < 0.95 * mark else (mark, idle + 1)
        return show(gap) or idle > _PATIENCE

    return watch


class Crawl:
    """Ends gradient steps once they have cost about half of what Newton steps would."""

    def __init__(self, bend: Bend, cap: Floats | None, watch: Watch) -> None:
        self._bend, self._cap, self._watch = bend, cap, watch
        self.iterations = 0
        self._patience = min(max(_FEWEST_ITERATIONS, _FREE_WORK // bend.matrix.shape[1]), _MOST_ITERATIONS)

    @cached_property
    def newton(self) -> Newton | None:
        return Newton.if_it_fits(self._bend, self._cap)

    def __call__(self, gap: float) -> bool:
        self.iterations += 1
        if self._watch(gap):
            return True
        if self.iterations < self._patience or self.newton is None:
            return False
        # An iteration on the sketch is twenty neighbour sums, and Newton's method takes some twenty steps.
        return self.iterations * 20 * self._bend.matrix.nnz > 10 * self.newton.skyline.work
