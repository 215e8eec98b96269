"""The family of rules, as points that an optimiser can move.

A point is one flat array: each node's coefficients, then those that all nodes share, then the logarithm of each
node's heed. A node's coefficient in the rule is its own plus the shared one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.logarithm import array_exp, array_log
from polya_cli.model.graph import Graph
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.model.tuning.rule import FittedRule, links_of
from polya_cli.model.tuning.rule_adjoint import Slopes
from polya_cli.model.tuning.rule_kernel import CONSTANT, FEATURES, SHARE, Links, Terms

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
    def on(cls, graph: Graph, efforts: Floats) -> Family:
        return cls(links_of(graph), graph.packed.order, clock_of(efforts), np.full(graph.nodes, np.inf))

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
