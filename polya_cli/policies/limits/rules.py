"""Rules that keep each offer within the limits as it is made."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.model.offers import Decider, Decisions, Pause, Rule, View, Weighted
from polya_cli.policies.limits.fitting import fit
from polya_cli.policies.limits.room import by_falling, choose_sites


@runtime_checkable
class Bounded(Protocol):
    """A rule that keeps to limits of its own."""

    @property
    def ceilings(self) -> Floats:
        """The most that it ever offers each node."""


@dataclass(frozen=True, eq=False)
class ByEffort:
    """A standing offer, in the form that it takes at each effort of the schedule."""

    offers: dict[float, Floats]

    def start(self, trials: range, pause: Pause) -> Decider:
        return lambda view: Decisions(np.repeat(self.offers[view.effort][:, None], len(trials), axis=1))


@dataclass(frozen=True, eq=False)
class FittedWeights:
    """A weighted offer over the nodes `sites`. Its weights and `cap` are for those alone."""

    offer: Weighted
    sites: Ints
    cap: Floats
    whole: bool

    def start(self, trials: range, pause: Pause) -> Decider:
        def decide(view: View) -> Decisions:
            wishes = self.offer.offer(view.exposure.take(self.sites, axis=0)) * view.effort
            offers = np.zeros(view.exposure.shape)
            offers[self.sites] = fit(wishes.T, self.cap, self.whole).T
            return Decisions(offers)

        return decide


@dataclass(frozen=True, eq=False)
class FittedRule:
    """Any rule. A trial's sites open as its offers first need them, largest amounts first, and never close."""

    rule: Rule
    cap: Floats
    sites: int | None
    whole: bool
    # The most that an offer may have to spend, which the sites must have room for.
    peak: float

    def start(self, trials: range, pause: Pause) -> Decider:
        inner = self.rule.start(trials, pause)
        opened = np.zeros((len(trials), len(self.cap)), np.bool_)

        def caps_at_sites(wishes: Floats, sites: int) -> Floats:
            allowed = opened.copy()
            for trial in np.flatnonzero(opened.sum(axis=1) < sites):
                order = by_falling(opened[trial], wishes[trial])
                allowed[trial] = choose_sites(order, self.cap, sites, self.peak)
            return np.where(allowed, self.cap, 0.0)

        def decide(view: View) -> Decisions:
            decisions = inner(view)
            wishes = decisions.offers.T
            offers = fit(wishes, self.cap if self.sites is None else caps_at_sites(wishes, self.sites), self.whole)
            np.logical_or(opened, offers > 0, out=opened)
            return decisions._replace(offers=np.ascontiguousarray(offers.T))

        return decide
