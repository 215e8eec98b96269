"""Who knows what when the two colours make their offers. Both engines ask here between steps."""

from collections.abc import Callable

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.process import BLACK, RED, Adaptive, Fixed, Offer, Process, View, Weighted


def _responds(offer: Offer) -> bool:
    return isinstance(offer, Adaptive) and offer.responds


def even_offer(offer: Offer, nodes: int) -> Floats:
    """What a rival assumes of an offer before it has seen one."""
    return offer.amounts if isinstance(offer, Fixed) else np.full(nodes, offer.budget / nodes)


class Turns:
    """The offers of a batch of trials, step after step.

    An offer that follows from the past alone can be foreseen, so a colour that responds is shown it.
    When both respond, each is shown the other's previous offer, and an even one at the first step.
    """

    def __init__(self, process: Process, trials: int, pause: Callable[[], None]) -> None:
        self._pause = pause
        self._sides = process.offers
        self._deciders = [
            [side.rule.new_trial() for _ in range(trials)] if isinstance(side, Adaptive) else [] for side in self._sides
        ]
        nodes = len(process.initial[RED])
        self._latest = [np.repeat(even_offer(side, nodes)[:, None], trials, axis=1) for side in self._sides]
        self.largest_gap = 0.0
        self.stopped_short = 0

    def offers(self, step: int, urns: Floats, exposure: Floats) -> list[Floats]:
        """Red's and black's offers, (nodes, trials), from `urns` (2, nodes, trials) and their exposure."""
        for responding in (False, True):
            known = list(self._latest)
            for colour in (RED, BLACK):
                side = self._sides[colour]
                if _responds(side) != responding:
                    continue
                if isinstance(side, Weighted):
                    self._latest[colour] = side.offer(exposure if colour == BLACK else 1 - exposure)
                elif isinstance(side, Adaptive):
                    self._latest[colour] = self._decide(colour, step, urns, known[1 - colour])
        return self._latest

    def _decide(self, colour: int, step: int, urns: Floats, rival_offers: Floats) -> Floats:
        offers = np.empty_like(rival_offers)
        for trial, decide in enumerate(self._deciders[colour]):
            self._pause()
            own, rival = urns[colour, :, trial], urns[1 - colour, :, trial]
            decision = decide(View(step, own.copy(), rival.copy(), rival_offers[:, trial].copy()))
            offers[:, trial] = decision.offer
            self.largest_gap = max(self.largest_gap, decision.gap)
            self.stopped_short += not decision.converged
        return offers
