"""A fitted rule, as an offer that any engine can ask for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.model.graph import Graph, PackedGraph
from polya_cli.model.offers import Adaptive, Decider, Decisions, Offer, Pause, View
from polya_cli.model.tuning.rule_adjoint import Slopes
from polya_cli.model.tuning.rule_kernel import FEATURES, Links, Terms, Workings, offer_to_urns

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
        return Adaptive(self, self.budget, fingerprint("fitted", self.terms, self.order, self.budget))

    @property
    def ceilings(self) -> Floats:
        """The most that it ever offers each node."""
        return self.terms.caps[np.argsort(self.order)]

    def start(self, trials: range, pause: Pause) -> Decider:
        nodes, position, write = len(self.order), np.argsort(self.order), self.packed_decider()
        urns, offer = aligned_zeros(2, nodes), aligned_zeros(nodes)

        def decide(view: View) -> Decisions:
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


def fitted_rule(offer: Offer, graph: Graph) -> FittedRule | None:
    """The rule behind an offer, if it is of this family and has the nodes in the graph's packed order."""
    rule = offer.rule if isinstance(offer, Adaptive) else None
    return rule if isinstance(rule, FittedRule) and np.array_equal(rule.order, graph.packed.order) else None


def links_of(graph: Graph) -> tuple[Links, Links]:
    """A and Aᵀ."""
    speakers = _links(graph.packed)
    return speakers, speakers if graph.is_symmetric else _links(graph.packed_transpose)


def _links(packed: PackedGraph) -> Links:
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
