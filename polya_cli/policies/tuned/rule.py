"""The compiled rule. With S the rival's share of each super urn, and T its size:

    reach = Aᵀ(heed · S / T)
    score = exp(c₀ + c₁·log S + c₂·log(1 − S) + c₃·log reach)

and the offer is in proportion to the scores, as far as the caps allow. Each c has an entry for each node, and
changes with the step. Nodes are in packed order, and arrays of lanes are read by rows, as in the step kernel.

A decision run backwards: from what each ball offered is worth, to what the state and the rule's terms are worth.

A fitted rule, as an offer that any engine can ask for.

The family of rules, as points that an optimiser can move.

A point is one flat array: each node's coefficients, then those that all nodes share, then the logarithm of each
node's heed. A node's coefficient in the rule is its own plus the shared one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from polya_cli.compiled.kernel import LANES, OPTIONS, kernel
from polya_cli.compiled.simd import (
    aligned_zeros,
    array_exp,
    array_log,
    at_least,
    below,
    exp,
    inlined,
    lane_sum,
    load,
    log,
    multiply_add,
    splat,
    store,
)
from polya_cli.model.offers import Adaptive, CheckCancelled, Decider, Decisions, Fixed, Observation, Offer, Weighted
from polya_cli.model.pooling import PackedMatrix, PoolingMatrix
from polya_cli.utils.arrays import Floats, Ints

CONSTANT, SHARE, OWN_SHARE, REACH = range(4)
FEATURES = 4
# Added to a share before its logarithm is taken, which bounds the rule's slope where a colour is absent.
SOFTENING = 1e-4
TINY = 1e-200
# From whose side a rule is shown the shares. For each of Python's own truth values numba would compile anew.
OWN: Any = np.False_
RIVAL: Any = np.True_

# For long loops that several kernels share: one copy is quicker to compile than many.
called = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


class Links(NamedTuple):
    """A packed matrix. Its weights are given even if all are 1, so that each kernel is compiled only once."""

    indptr: Ints
    indices: Ints
    weights: Floats


class Terms(NamedTuple):
    speakers: Links  # A
    listeners: Links  # Aᵀ
    coefficients: Floats  # (hands, FEATURES * nodes)
    clock: Floats  # (steps + 1, hands): at each step, c is this row times the coefficients
    heed: Floats  # (nodes,)
    caps: Floats  # (nodes,), where 0 rules a node out


class Workings(NamedTuple):
    """What a decision leaves behind, for its adjoint."""

    now: Floats  # (FEATURES * nodes,): c
    pull: Floats  # (nodes, LANES)
    reach: Floats  # (nodes, LANES)
    logs: Floats  # (3, nodes, LANES)


@kernel
def offer_to_urns(
    terms: Terms, workings: Workings, step: int, amount: float, rival: Floats, own: Floats, seen: Floats, offer: Floats
) -> None:
    observe(terms.speakers, rival, own, seen)
    decide(terms, workings, step, amount, seen, OWN, offer)


@called
def observe(speakers: Links, rival: Floats, own: Floats, seen: Floats) -> None:
    """Fills `seen`, (2, nodes, LANES), with S and 1 / T."""
    indptr, indices, weights = speakers
    nodes = len(rival)
    for node in range(nodes):
        theirs = ours = splat(0.0)
        for link in range(indptr[node], indptr[node + 1]):
            theirs = multiply_add(load(rival, indices[link]), weights[link], theirs)
            ours = multiply_add(load(own, indices[link]), weights[link], ours)
        inverse = 1.0 / at_least(theirs + ours, 1e-100)
        store(seen, node, theirs * inverse)
        store(seen, nodes + node, inverse)


@called
def decide(
    terms: Terms, workings: Workings, step: int, amount: float, seen: Floats, as_rival: bool, offer: Floats
) -> None:
    """Splits `amount`. If `as_rival`, `seen` is from the other colour's side."""
    now, pull, reach, logs = workings
    caps, nodes = terms.caps, len(offer)
    sign, shift = side(as_rival)
    _set_clock(terms, step, now)
    for node in range(nodes):
        share = multiply_add(load(seen, node), sign, shift)
        store(pull, node, share * load(seen, nodes + node) * terms.heed[node])
    highest = splat(-1e300)
    for node in range(nodes):
        if caps[node]:
            store(reach, node, gather(terms.listeners, pull, node) + TINY)
    for node in range(nodes):
        if caps[node]:
            share = multiply_add(load(seen, node), sign, shift)
            features = log(share), log(1.0 + 2 * SOFTENING - share), log(load(reach, node))
            exponent = splat(now[node])
            for place in range(3):
                store(logs, place * nodes + node, features[place])
                exponent = multiply_add(features[place], now[(place + 1) * nodes + node], exponent)
            store(offer, node, exponent)
            highest = at_least(exponent, highest)
    total = splat(0.0)
    for node in range(nodes):
        score = exp(load(offer, node) - highest) if caps[node] else splat(0.0)
        store(offer, node, score)
        total += score
    _spread(offer, caps, amount, total)


@inlined
def side(as_rival: bool) -> tuple[float, float]:
    """(sign, shift) that turn a share as seen into the softened share of the colour that the rule fights."""
    return (-1.0, 1.0 + SOFTENING) if as_rival else (1.0, SOFTENING)


@inlined
def gather(links: Links, values: Floats, node: int) -> Floats:
    total = splat(0.0)
    for link in range(links.indptr[node], links.indptr[node + 1]):
        total = multiply_add(load(values, links.indices[link]), links.weights[link], total)
    return total


@inlined
def _set_clock(terms: Terms, step: int, now: Floats) -> None:
    hands = terms.clock[min(step, len(terms.clock) - 1)]
    for place in range(len(now)):
        now[place] = 0.0
    for hand in range(len(hands)):
        reading, coefficients = hands[hand], terms.coefficients[hand]
        if reading:
            for place in range(len(now)):
                now[place] += reading * coefficients[place]


@inlined
def _spread(offer: Floats, caps: Floats, amount: float, total: Floats) -> None:
    """Turns scores into offers. What a full node cannot take goes to the others, in proportion."""
    scale, capped = amount / at_least(total, TINY), False
    for cap in caps:
        capped |= 0 < cap < amount
    while capped:
        held = free_scores = splat(0.0)
        for node in range(len(caps)):
            cap, score = min(caps[node], amount), load(offer, node)
            free = below(score * scale, cap)
            held, free_scores = multiply_add(1.0 - free, cap, held), multiply_add(free, score, free_scores)
        raised = (amount - held) / at_least(free_scores, 1e-100)
        capped = lane_sum(below(scale, raised)) > 0
        scale = at_least(raised, scale)
    for node in range(len(caps)):
        store(offer, node, 0.0 - at_least(load(offer, node) * (0.0 - scale), -caps[node]))


class Slopes(NamedTuple):
    """The derivatives by a rule's terms, summed over steps and lanes."""

    coefficients: Floats
    heed: Floats
    # No derivatives, but gathered on the same pass: for each coefficient, the sum of its feature times the offer.
    moments: Floats


@kernel
def add_likeness_slopes(
    terms: Terms, workings: Workings, step: int, seen: Floats, model: Floats, scratch: Floats, slopes: Slopes
) -> None:
    """The derivatives of the cross-entropy from the offer `model` to the rule's. `scratch` is (4, nodes, LANES)."""
    offer, by_offer = scratch[0], scratch[1]
    decide(terms, workings, step, 1.0, seen, OWN, offer)
    for node in range(len(offer)):
        store(by_offer, node, (0.0 - load(model, node)) / at_least(load(offer, node), TINY))
    undecide(terms, workings, step, seen, OWN, offer, by_offer, scratch[2:], slopes)


@called
def undecide(
    terms: Terms,
    workings: Workings,
    step: int,
    seen: Floats,
    as_rival: bool,
    offer: Floats,
    by_offer: Floats,
    by_seen: Floats,
    slopes: Slopes,
) -> None:
    """Adds to `by_seen`, the derivatives by S and by T, and to the slopes. It spoils `by_offer` and the workings."""
    now, pull, reach, logs = workings
    caps, nodes = terms.caps, len(offer)
    sign, shift = side(as_rival)
    # A ball for one node is a ball less for the others that are not full.
    worth = movable = splat(0.0)
    for node in range(nodes):
        free = load(offer, node) * below(load(offer, node), caps[node])
        worth, movable = multiply_add(free, load(by_offer, node), worth), movable + free
    worth /= at_least(movable, TINY)

    for node in range(nodes):
        if not caps[node]:
            store(by_offer, node, splat(0.0))
            now[node] = now[SHARE * nodes + node] = now[OWN_SHARE * nodes + node] = now[REACH * nodes + node] = 0.0
            continue
        by_exponent = load(offer, node) * below(load(offer, node), caps[node]) * (load(by_offer, node) - worth)
        share = multiply_add(load(seen, node), sign, shift)
        own_share = 1.0 + 2 * SOFTENING - share
        steepness = (now[SHARE * nodes + node] * own_share - now[OWN_SHARE * nodes + node] * share) * sign
        store(by_seen, node, multiply_add(by_exponent, steepness / (share * own_share), load(by_seen, node)))
        store(by_offer, node, by_exponent * now[REACH * nodes + node] / load(reach, node))
        now[node] = lane_sum(by_exponent)
        for place in range(3):
            now[(place + 1) * nodes + node] = lane_sum(by_exponent * load(logs, place * nodes + node))

    for node in range(nodes):
        inverse = load(seen, nodes + node)
        by_pull = gather(terms.speakers, by_offer, node) * inverse
        store(by_seen, node, multiply_add(by_pull, sign * terms.heed[node], load(by_seen, node)))
        store(by_seen, nodes + node, load(by_seen, nodes + node) - by_pull * load(pull, node))
        slopes.heed[node] += lane_sum(by_pull * multiply_add(load(seen, node), sign, shift))

    hands = terms.clock[min(step, len(terms.clock) - 1)]
    _credit(hands, now, slopes.coefficients)
    if len(slopes.moments):
        _sum_features(offer, logs, caps, now)
        _credit(hands, now, slopes.moments)


@inlined
def _sum_features(weights: Floats, logs: Floats, caps: Floats, sums: Floats) -> None:
    nodes = len(caps)
    for node in range(nodes):
        sums[node] = lane_sum(load(weights, node))
        for place in range(3):
            row = place * nodes + node
            sums[nodes + row] = lane_sum(load(weights, node) * load(logs, row)) if caps[node] else 0.0


@inlined
def _credit(hands: Floats, now: Floats, sums: Floats) -> None:
    for hand in range(len(sums)):
        reading, row = hands[hand], sums[hand]
        if reading:
            for place in range(len(now)):
                row[place] += reading * now[place]


# Takes the step, the effort, the rival's urns and one's own, and fills the offer. Arrays are packed lanes.
PackedDecider = Callable[[int, float, Floats, Floats, Floats], None]


@dataclass(frozen=True, eq=False)
class FittedRule:
    terms: Terms
    # The packed order of the nodes, which the terms follow.
    order: Ints
    budget: float

    @property
    def offer(self) -> Adaptive:
        return Adaptive(self, self.budget)

    @property
    def ceilings(self) -> Floats:
        """The most that it ever offers each node."""
        return self.terms.caps[np.argsort(self.order)]

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        nodes, position, write = len(self.order), np.argsort(self.order), self.packed_decider()
        urns, offer = aligned_zeros(2, nodes), aligned_zeros(nodes)

        def decide(view: Observation) -> Decisions:
            offers = np.empty((nodes, len(trials)))
            for first in range(0, len(trials), LANES):
                some, live = slice(first, first + LANES), min(LANES, len(trials) - first)
                for side, balls in enumerate((view.rival, view.own)):
                    urns[side, :, :live] = balls[:, some].take(self.order, axis=0)
                write(view.step, view.effort, urns[0], urns[1], offer)
                offers[:, some] = offer[:, :live].take(position, axis=0)
            return Decisions(offers)

        return decide

    def packed_decider(self) -> PackedDecider:
        workings, seen = new_workings(len(self.order)), aligned_zeros(2, len(self.order))
        return lambda step, effort, rival, own, offer: offer_to_urns(
            self.terms, workings, step, self.budget * effort, rival, own, seen, offer
        )


def fitted_rule(offer: Offer, pooling: PoolingMatrix) -> FittedRule | None:
    """The rule behind an offer, if it is of this family and has the nodes in the graph's packed order."""
    rule = offer.rule if isinstance(offer, Adaptive) else None
    return rule if isinstance(rule, FittedRule) and np.array_equal(rule.order, pooling.packed.order) else None


def links_of(pooling: PoolingMatrix) -> tuple[Links, Links]:
    """A and Aᵀ."""
    speakers = _links(pooling.packed)
    return speakers, speakers if pooling.is_symmetric else _links(pooling.packed_transpose)


def _links(packed: PackedMatrix) -> Links:
    weights = np.ones(len(packed.indices)) if packed.weights is None else packed.weights
    return Links(packed.indptr, packed.indices, weights)


def no_terms() -> Terms:
    """What a kernel is given for a colour that plays no rule."""
    links = Links(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
    return Terms(links, links, np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0))


def no_slopes(terms: Terms, with_moments: bool) -> Slopes:
    moments = np.zeros_like(terms.coefficients) if with_moments else np.zeros((0, 0))
    return Slopes(np.zeros_like(terms.coefficients), np.zeros_like(terms.heed), moments)


def new_workings(nodes: int) -> Workings:
    return Workings(np.zeros(FEATURES * nodes), aligned_zeros(nodes), aligned_zeros(nodes), aligned_zeros(3, nodes))


# Coefficients change along straight lines between this many moments, evenly spaced in the logarithm of the step.
_KNOTS = 5
# How fast each kind of number moves in a fit, for the features in order. Logarithms of shares span several units.
_OWN_PACE = (1.0, 0.15, 0.15, 0.0)
_SHARED_PACE = (0.0, 0.4, 0.4, 0.4)
_LARGEST_LOG_HEED = 30.0


def clock_of(efforts: Floats) -> Floats:
    """(steps + 1, hands), for a colour with these efforts: a constant, a tent at each knot, and the end's nearness."""
    # The run's last offer comes too late to change a draw.
    spent = np.maximum(np.cumsum(np.insert(efforts[:-1] > 0, 0, False)), 1.0)
    spent = np.append(spent, spent[-1])
    age = array_log(spent) / array_log(np.array([max(spent[-1], 2.0)]))
    tents = [np.maximum(0, 1 - np.abs(age * (_KNOTS - 1) - knot)) for knot in range(_KNOTS)]
    return np.column_stack([np.ones_like(age), *tents, 1 / np.sqrt(spent[-1] + 1 - spent)])


@dataclass(frozen=True, eq=False)
class Family:
    links: tuple[Links, Links]
    order: Ints
    clock: Floats
    # Packed.
    caps: Floats

    @classmethod
    def on(cls, pooling: PoolingMatrix, efforts: Floats) -> Family:
        return cls(links_of(pooling), pooling.packed.order, clock_of(efforts), np.full(pooling.nodes, np.inf))

    def within(self, caps: Floats) -> Family:
        return replace(self, caps=caps[self.order].astype(float))

    def unpacked(self, values: Floats) -> Floats:
        return values[np.argsort(self.order)]

    def near(self, offer: Fixed | Weighted, softening: float) -> Floats:
        """The point that plays `offer`, but for `softening` times the mean weight that every node gains."""
        weights = (offer.amounts if isinstance(offer, Fixed) else offer.weights)[self.order]
        point = self._zeros()
        own, shared, _ = self._parts(point)
        own[0, CONSTANT] = array_log(weights / (weights.mean() or 1.0) + softening)
        shared[0, SHARE] = isinstance(offer, Weighted)
        return point

    def terms(self, point: Floats) -> Terms:
        own, shared, _ = self._parts(point)
        coefficients = (own + shared[:, :, None]).reshape(len(own), -1)
        return Terms(*self.links, coefficients, self.clock, self._heed(point), self.caps)

    def rule(self, point: Floats, budget: float) -> FittedRule:
        return FittedRule(self.terms(point), self.order, budget)

    def gradient(self, point: Floats, slopes: Slopes) -> Floats:
        by_own = slopes.coefficients.reshape(self.clock.shape[1], FEATURES, -1)
        return np.concatenate([by_own.ravel(), by_own.sum(axis=2).ravel(), slopes.heed * self._heed(point)])

    def offered(self, moments: Floats) -> Floats:
        return self.unpacked(moments[0, : len(self.order)])

    def largest_shares(self, moments: Floats) -> Floats:
        """Each node's share of the offers, around the knot at which that is largest."""
        offered = moments[:, : len(self.order)]
        totals = offered.sum(axis=1, keepdims=True)
        return self.unpacked(np.divide(offered, totals, out=np.zeros_like(offered), where=totals > 0).max(axis=0))

    def centres(self, moments: Floats) -> Floats:
        """(hands, FEATURES, nodes): each feature's mean, over the balls offered. The constant's is given as 0."""
        sums = moments.reshape(self.clock.shape[1], FEATURES, -1)
        centres = np.divide(sums, sums[:, :1], out=np.zeros_like(sums), where=sums[:, :1] > 0)
        centres[:, CONSTANT] = 0
        return centres

    def centred(self, gradient: Floats, centres: Floats) -> Floats:
        """The slopes along moves in which a node's constant makes up for what an exponent does to its mean offer."""
        gradient = gradient.copy()
        own, shared, _ = self._parts(gradient)
        own -= centres * own[:, :1]
        shared[:] = own.sum(axis=2)
        return gradient

    def uncentred(self, move: Floats, centres: Floats) -> Floats:
        move = move.copy()
        own, shared, _ = self._parts(move)
        own[:, CONSTANT] -= (centres * (own + shared[:, :, None])).sum(axis=1)
        return move

    @cached_property
    def paces(self) -> Floats:
        paces = self._zeros()
        own, shared, log_heed = self._parts(paces)
        own[:], shared[:], log_heed[:] = np.array(_OWN_PACE)[:, None], _SHARED_PACE, 1.0
        return paces

    def _heed(self, point: Floats) -> Floats:
        return array_exp(np.clip(self._parts(point)[2], -_LARGEST_LOG_HEED, _LARGEST_LOG_HEED))

    def _zeros(self) -> Floats:
        return np.zeros(self.clock.shape[1] * FEATURES * (len(self.order) + 1) + len(self.order))

    def _parts(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        hands, nodes = self.clock.shape[1], len(self.order)
        own, shared, log_heed = np.split(point, [hands * FEATURES * nodes, hands * FEATURES * (nodes + 1)])
        return own.reshape(hands, FEATURES, nodes), shared.reshape(hands, FEATURES), log_heed
