"""Improves a choice of sites, by dropping the least useful and by swapping one for another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.policies.limits.room import SLACK, by_falling, choose_sites
from polya_cli.solvers.simplex import Curvature, Objective, Stopping, fitted
from polya_cli.solvers.spectral import spectral_projected_gradient

# Iterations of the solver: to tell whether a swap is any good, and to make the most of one that is.
GLANCE, SETTLE = 3, 20
# The share of the sites that a round of thinning keeps.
_KEPT = 0.85
# A swap must lower the value by this share of it.
_PROGRESS = 1e-7


class Layout(NamedTuple):
    sites: Ints
    # For every node.
    amounts: Floats
    value: float
    # Among allocations to these sites.
    gap: float
    worth: float


@dataclass(eq=False)
class Ground:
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

    def settle(self, sites: Ints, amounts: Floats, iterations: int = SETTLE) -> Layout:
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

        start, stopping = fitted(amounts[sites], self.budget, self.cap[sites]), Stopping(1e-6, iterations)
        found = spectral_projected_gradient(objective, start, self.budget, curvature, stopping, self.cap[sites])
        return Layout(sites, spread(found.point), found.value, found.gap, found.worth)

    def most_useful(self, amounts: Floats, count: int) -> Ints:
        """By amount times slope, which tells apart the nodes that are at their caps."""
        pull = -self.objective(amounts)[1]
        order = by_falling(self.kept, amounts * np.maximum(pull, 0), amounts, pull)
        return np.flatnonzero(choose_sites(order, self.cap, count, self.peak))

    def thinned(self, amounts: Floats, count: int) -> Layout:
        while (fewer := int(_KEPT * np.count_nonzero(amounts))) > count:
            amounts = self.settle(self.most_useful(amounts, fewer), amounts, SETTLE // 2).amounts
        return self.settle(self.most_useful(amounts, count), amounts)

    def swapped(self, layout: Layout, evaluations: int, ranks: range) -> Layout:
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

    def _without(self, layout: Layout, site: int, ranks: range) -> Layout | None:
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
