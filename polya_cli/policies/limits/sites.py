"""Searches for the best few sites. That is not convex, so only trying every set of them proves an answer."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.policies.limits.room import holds
from polya_cli.policies.limits.swaps import GLANCE, Ground, Layout
from polya_cli.solvers.simplex import Objective

_STARTS = 6
# Evaluations for the swaps from each start, for wider swaps from the best, and for those on the true objective.
_FROM_EACH, _FROM_BEST, _TRUE = 600, 1500, 300
# Every set is tried if there are no more than this many.
_FEW_SETS = 500


def search(
    ground: Ground, sketch: Objective | None, relaxed: Floats, count: int, report: Callable[[str], None]
) -> Layout:
    """`relaxed` is the best allocation to any number of sites."""
    rough = ground if sketch is None else replace(ground, objective=sketch)
    found: list[Layout] = []
    seen = set()
    for place, start in enumerate(_starts(rough, relaxed, count, found)):
        report(f"choosing sites, start {place + 1} of {_STARTS}")
        if start.sites.tobytes() not in seen:
            seen.add(start.sites.tobytes())
            found.append(rough.swapped(start, _FROM_EACH, range(1)))
    report("choosing sites, last swaps")
    found.append(rough.swapped(min(found, key=_value), _FROM_BEST, range(4)))
    if sketch is None:
        return found[-1]
    # The sketch only proposes. The true objective decides.
    distinct = {layout.sites.tobytes(): layout for layout in found}.values()
    best = min((ground.settle(layout.sites, layout.amounts, GLANCE) for layout in distinct), key=_value)
    return ground.swapped(ground.settle(best.sites, best.amounts), _TRUE, range(1))


def _value(layout: Layout) -> float:
    return layout.value


def _starts(ground: Ground, relaxed: Floats, count: int, found: list[Layout]) -> Iterator[Layout]:
    """The last start blends the best two of what has been `found` by then."""
    yield ground.settle(ground.most_useful(relaxed, count), relaxed)
    yield ground.thinned(relaxed, count)
    for seed in range(_STARTS - 3):
        shaken = relaxed * (1 + np.random.PCG64(seed).random_raw(len(relaxed)) / 2.0**63)
        yield ground.settle(ground.most_useful(shaken, count), relaxed)
    best_two = [layout.amounts for layout in sorted(found, key=_value)[:2]]
    yield ground.thinned(np.mean(best_two, axis=0), count)


def try_every_set(ground: Ground, best: Layout, count: int) -> tuple[Layout, float]:
    """The best layout, and a value that none goes below. With too many sets to try, that is `best` and -inf."""
    usable = np.flatnonzero(ground.cap > 0)
    fewer = min(count, len(usable) - count)
    if ground.kept.any() or fewer > _FEW_SETS or math.comb(len(usable), count) > _FEW_SETS:
        return best, -math.inf
    bound, even = math.inf, np.ones(len(ground.cap))
    for chosen in combinations(usable, count):
        sites: Ints = np.array(chosen)
        if not holds(ground.cap[sites], ground.peak):
            continue
        layout = ground.settle(sites, even, 1)
        # Most sets are ruled out at once by their gap.
        for iterations in (GLANCE, 200):
            if layout.value - layout.gap < best.value:
                layout = ground.settle(sites, layout.amounts, iterations)
        best, bound = min(best, layout, key=_value), min(bound, layout.value - layout.gap)
    return best, bound
