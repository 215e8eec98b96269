"""Improves a choice of sites, by dropping the least useful and by swapping one for another.

Searches for the best few sites. That is not convex, so only trying every set of them proves an answer.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from polya_cli.model.budget import SLACK, by_falling, choose_sites, holds
from polya_cli.optimize.simplex import Curvature, Objective, Stopping, scale_to_budget
from polya_cli.optimize.spg import spectral_projected_gradient
from polya_cli.utils.arrays import Floats, Ints, Mask

# Iterations of the solver: to tell whether a swap is any good, and to make the most of one that is.
GLANCE, SETTLE = 3, 20
# The share of the sites that a round of thinning keeps.
_KEPT = 0.85
# A swap must lower the value by this share of it.
_PROGRESS = 1e-7


class SiteChoice(NamedTuple):
    sites: Ints
    # For every node.
    amounts: Floats
    value: float
    # Among allocations to these sites.
    gap: float
    worth: float


@dataclass(eq=False)
class SiteSearch:
    """What sites are chosen on. Its work is counted in evaluations, so the answer is the same on any machine."""

    objective: Objective
    curvature: Curvature
    budget: float
    cap: Floats
    # What the caps of the sites must add up to.
    peak: float
    # Nodes that must stay among the sites.
    kept: Mask
    evaluations: int = 0

    def settle(self, sites: Ints, amounts: Floats, iterations: int = SETTLE) -> SiteChoice:
        """The best split over `sites` that so many iterations find, from `amounts`."""

        def spread(at_sites: Floats) -> Floats:
            everywhere = np.zeros(len(self.cap))
            everywhere[sites] = at_sites
            return everywhere

        def objective(at_sites: Floats) -> tuple[float, Floats]:
            self.evaluations += 1
            value, gradient = self.objective(spread(at_sites))
            return value, gradient[sites]

        def curvature(at_sites: Floats, gradient: Floats) -> Floats:
            return self.curvature(spread(at_sites))[sites]

        start, stopping = scale_to_budget(amounts[sites], self.budget, self.cap[sites]), Stopping(1e-6, iterations)
        found = spectral_projected_gradient(objective, start, self.budget, curvature, stopping, self.cap[sites])
        return SiteChoice(sites, spread(found.point), found.value, found.gap, found.worth)

    def most_useful(self, amounts: Floats, count: int) -> Ints:
        """By amount times slope, which tells apart the nodes that are at their caps."""
        pull = -self.objective(amounts)[1]
        order = by_falling(self.kept, amounts * np.maximum(pull, 0), amounts, pull)
        return np.flatnonzero(choose_sites(order, self.cap, count, self.peak))

    def thinned(self, amounts: Floats, count: int) -> SiteChoice:
        while (fewer := int(_KEPT * np.count_nonzero(amounts))) > count:
            amounts = self.settle(self.most_useful(amounts, fewer), amounts, SETTLE // 2).amounts
        return self.settle(self.most_useful(amounts, count), amounts)

    def swapped(self, layout: SiteChoice, evaluations: int, ranks: range) -> SiteChoice:
        """Tries for each site, the smallest first, the replacements of those `ranks`, until none helps."""
        last, tried = self.evaluations + evaluations, self.kept.copy()
        while len(waiting := layout.sites[~tried[layout.sites]]):
            for site in waiting[np.argsort(layout.amounts[waiting], kind="stable")]:
                if self.evaluations >= last:
                    return layout
                tried[site] = True
                if better := self._without(layout, site, ranks):
                    layout, tried = better, self.kept.copy()
        return layout

    def _without(self, layout: SiteChoice, site: int, ranks: range) -> SiteChoice | None:
        others, emptied = layout.sites[layout.sites != site], layout.amounts.copy()
        emptied[site] = 0.0
        gains, amounts = self._prospects(emptied, layout.worth)
        gains[layout.sites] = -np.inf
        gains[(self.cap == 0) | (self.cap < self.peak * (1 - SLACK) - self.cap[others].sum())] = -np.inf
        for node in by_falling(gains)[ranks.start : ranks.stop]:
            if gains[node] == -np.inf:
                break
            start = emptied.copy()
            start[node] = amounts[node]
            glanced = self.settle(np.sort(np.append(others, node)), start, GLANCE)
            if glanced.value < layout.value * (1 - _PROGRESS):
                return self.settle(glanced.sites, glanced.amounts)
        return None

    def _prospects(self, amounts: Floats, worth: float) -> tuple[Floats, Floats]:
        """What opening each node would gain, with balls that are `worth` so much elsewhere, and with how many.

        x balls are taken to gain pull·x / (1 + x / scale), as they do in a single super urn.
        """
        self.evaluations += 1
        pull = np.maximum(-self.objective(amounts)[1], 1e-100)
        scale = 2 * pull / np.maximum(self.curvature(amounts), 1e-100)
        best = scale * (np.sqrt(pull / max(worth, 1e-100)) - 1)
        best = np.minimum(np.clip(best, 1e-6 * self.budget, self.budget), self.cap)
        return pull * best / (1 + best / scale) - worth * best, best


_STARTS = 6
# Evaluations for the swaps from each start, for wider swaps from the best, and for those on the true objective.
_FROM_EACH, _FROM_BEST, _TRUE = 600, 1500, 300
# Every set is tried if there are no more than this many.
_FEW_SETS = 500


def search_sites(
    search: SiteSearch, surrogate: Objective | None, relaxed: Floats, count: int, report: Callable[[str], None]
) -> SiteChoice:
    """`relaxed` is the best allocation to any number of sites."""
    rough = search if surrogate is None else replace(search, objective=surrogate)
    found: list[SiteChoice] = []
    seen = set()
    for place, start in enumerate(_starts(rough, relaxed, count, found)):
        report(f"choosing sites, start {place + 1} of {_STARTS}")
        if start.sites.tobytes() not in seen:
            seen.add(start.sites.tobytes())
            found.append(rough.swapped(start, _FROM_EACH, range(1)))
    report("choosing sites, last swaps")
    found.append(rough.swapped(min(found, key=_value), _FROM_BEST, range(4)))
    if surrogate is None:
        return found[-1]
    # The sketch only proposes. The true objective decides.
    distinct = {layout.sites.tobytes(): layout for layout in found}.values()
    best = min((search.settle(layout.sites, layout.amounts, GLANCE) for layout in distinct), key=_value)
    return search.swapped(search.settle(best.sites, best.amounts), _TRUE, range(1))


def _value(layout: SiteChoice) -> float:
    return layout.value


def _starts(search: SiteSearch, relaxed: Floats, count: int, found: list[SiteChoice]) -> Iterator[SiteChoice]:
    """The last start blends the best two of what has been `found` by then."""
    yield search.settle(search.most_useful(relaxed, count), relaxed)
    yield search.thinned(relaxed, count)
    for seed in range(_STARTS - 3):
        shaken = relaxed * (1 + np.random.PCG64(seed).random_raw(len(relaxed)) / 2.0**63)
        yield search.settle(search.most_useful(shaken, count), relaxed)
    best_two = [layout.amounts for layout in sorted(found, key=_value)[:2]]
    yield search.thinned(np.mean(best_two, axis=0), count)


def try_every_set(search: SiteSearch, best: SiteChoice, count: int) -> tuple[SiteChoice, float]:
    """The best layout, and a value that none goes below. With too many sets to try, that is `best` and -inf."""
    usable = np.flatnonzero(search.cap > 0)
    fewer = min(count, len(usable) - count)
    if search.kept.any() or fewer > _FEW_SETS or math.comb(len(usable), count) > _FEW_SETS:
        return best, -math.inf
    bound, even = math.inf, np.ones(len(search.cap))
    for chosen in combinations(usable, count):
        sites: Ints = np.array(chosen)
        if not holds(search.cap[sites], search.peak):
            continue
        layout = search.settle(sites, even, 1)
        # Most sets are ruled out at once by their gap.
        for iterations in (GLANCE, 200):
            if layout.value - layout.gap < best.value:
                layout = search.settle(sites, layout.amounts, iterations)
        best, bound = min(best, layout, key=_value), min(bound, layout.value - layout.gap)
    return best, bound
