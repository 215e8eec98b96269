"""Rules that keep each offer within the limits as it is made.

Makes any policy's plan obey the limits.
"""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from polya_cli.errors import InputError
from polya_cli.model.budget import by_falling, ceilings, choose_sites, fit, fit_one
from polya_cli.model.offers import (
    Adaptive,
    CheckCancelled,
    Decider,
    Decisions,
    Fixed,
    Observation,
    Offer,
    Rule,
    Weighted,
)
from polya_cli.simulation.scenario import Limits, Plan, Scenario
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.hashing import fingerprint
from polya_cli.utils.text import counted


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

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        return lambda view: Decisions(np.repeat(self.offers[view.effort][:, None], len(trials), axis=1))


@dataclass(frozen=True, eq=False)
class FittedWeights:
    """A weighted offer over the nodes `sites`. Its weights and `cap` are for those alone."""

    offer: Weighted
    sites: Ints
    cap: Floats
    whole: bool

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        def decide(view: Observation) -> Decisions:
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

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        inner = self.rule.start(trials, check_cancelled)
        opened = np.zeros((len(trials), len(self.cap)), np.bool_)

        def caps_at_sites(wishes: Floats, sites: int) -> Floats:
            allowed = opened.copy()
            for trial in np.flatnonzero(opened.sum(axis=1) < sites):
                order = by_falling(opened[trial], wishes[trial])
                allowed[trial] = choose_sites(order, self.cap, sites, self.peak)
            return np.where(allowed, self.cap, 0.0)

        def decide(view: Observation) -> Decisions:
            decisions = inner(view)
            wishes = decisions.offers.T
            offers = fit(wishes, self.cap if self.sites is None else caps_at_sites(wishes, self.sites), self.whole)
            np.logical_or(opened, offers > 0, out=opened)
            return decisions._replace(offers=np.ascontiguousarray(offers.T))

        return decide


def efforts_of(scenario: Scenario) -> list[float]:
    """What the budget is multiplied by when it is spent: each distinct effort but 0, the largest first."""
    if scenario.problem == "init" or scenario.schedule is None:
        return [1.0]
    efforts = scenario.schedule[1]
    return np.unique(efforts[efforts > 0])[::-1].tolist() or [1.0]


def peak_of(scenario: Scenario) -> float:
    """The most that one offer will spend."""
    return scenario.budget * efforts_of(scenario)[0]


def obeys(amounts: Floats, limits: Limits) -> bool:
    return bool(
        (limits.sites is None or np.count_nonzero(amounts) <= limits.sites)
        and (limits.cap is None or (amounts <= limits.cap).all())
        and (not limits.whole or (amounts == np.rint(amounts)).all())
    )


def limited(plan: Plan, scenario: Scenario) -> Plan:
    """The plan, with every offer within the situation's limits. One that obeys them already is left as it is."""
    limits, offer = scenario.limits, plan.offer
    if limits is None:
        return plan
    if isinstance(offer, Adaptive):
        if isinstance(offer.rule, Bounded) and not limits.whole and obeys(offer.rule.ceilings, limits):
            return plan
        cap, peak = ceilings(limits, scenario.network.nodes), offer.budget * efforts_of(scenario)[0]
        rule = FittedRule(offer.rule, cap, limits.sites, limits.whole, peak)
        return replace(plan, offer=replace(offer, rule=rule, key=fingerprint("limited", offer.key, limits, peak)))
    if isinstance(offer, Weighted):
        sites, notices = _sites(scenario, limits, offer.budget, offer.weights * _exposure(scenario), offer.weights)
        return replace(plan, offer=_weighted(offer, sites, scenario, limits), notices=plan.notices + notices)
    if all(obeys(offer.amounts * effort, limits) for effort in efforts_of(scenario)):
        return plan
    sites, notices = _sites(scenario, limits, offer.budget, offer.amounts)
    fitted = _standing(offer, sites, scenario, limits)
    if scenario.problem == "init" and isinstance(fitted, Fixed):
        require_reached(scenario, fitted.amounts, offer.amounts)
    if isinstance(fitted, Fixed) and np.allclose(fitted.amounts, offer.amounts, rtol=1e-9, atol=0):
        return replace(plan, offer=fitted)
    # What a solver found for other amounts says nothing of these.
    return Plan(fitted, approximate=plan.approximate, notices=plan.notices + notices, code=plan.code)


def require_reached(scenario: Scenario, amounts: Floats, unlimited: Floats) -> None:
    """Refuses initial balls that leave a super urn empty, if it is the limits that emptied it."""
    after, before = (scenario.pooling.super_urns(scenario.rival_initial + own) for own in (amounts, unlimited))
    if len(empty := np.flatnonzero((after <= 0) & (before > 0))):
        others = f" (and those of {counted(len(empty) - 1, 'other node')})" if len(empty) > 1 else ""
        raise InputError(
            f"The limits leave the super urn of node '{scenario.network.labels[empty[0]]}'{others} with no balls: "
            "black puts none at that node or its neighbours, and red has none there, so nothing can be drawn. "
            "Raise a cap of 0 there, allow more sites, or let red start with some balls at every node."
        )


def _exposure(scenario: Scenario) -> Floats:
    rival = scenario.pooling.super_urns(scenario.rival_initial)
    return rival / (rival + scenario.pooling.super_urns(scenario.own_initial))


def _sites(scenario: Scenario, limits: Limits, total: float, *scores: Floats) -> tuple[Mask, tuple[str, ...]]:
    """The nodes that may get anything, and a notice if only their labels set them apart from others."""
    cap = ceilings(limits, scenario.network.nodes)
    sites = choose_sites(by_falling(*scores), cap, limits.sites, total * efforts_of(scenario)[0])
    first, passed_over = scores[0], (cap > 0) & ~sites
    if not (passed_over.any() and first[passed_over].max() == first[sites].max() > 0):
        return sites, ()
    return sites, (
        "A policy that ranks more nodes equally than there are sites takes the first of them by label, "
        "so its result depends on how the nodes are named.",
    )


def _standing(offer: Fixed, sites: Mask, scenario: Scenario, limits: Limits) -> Offer:
    cap, efforts = np.where(sites, ceilings(limits, len(sites)), 0.0), efforts_of(scenario)
    offers = {effort: fit_one(offer.amounts * effort, cap, limits.whole) for effort in efforts}
    amounts = offers[efforts[0]] / efforts[0]
    if all(obeys(amounts * at, limits) and np.allclose(amounts * at, offers[at], 1e-12, 0) for at in efforts):
        return Fixed(amounts)
    # A rival who has yet to see an offer may be shown the one for an effort of 1.
    offers.setdefault(1.0, fit_one(offer.amounts, cap, limits.whole))
    return Adaptive(ByEffort(offers), offer.budget, fingerprint("by effort", list(offers.items())))


def _weighted(offer: Weighted, sites: Mask, scenario: Scenario, limits: Limits) -> Offer:
    cap, weights = ceilings(limits, len(sites)), offer.weights * sites
    if not weights.any():
        weights = sites.astype(float)
    if not limits.whole and (cap[weights > 0] >= offer.budget * efforts_of(scenario)[0]).all():
        return Weighted(weights, offer.budget)
    rule = FittedWeights(Weighted(weights[sites], offer.budget), np.flatnonzero(sites), cap[sites], limits.whole)
    return Adaptive(rule, offer.budget, fingerprint("limited", weights, offer.budget, sites, cap, limits.whole))
