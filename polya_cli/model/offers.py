"""The kinds of offer that a colour can make, and what a rule sees when it decides one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from polya_cli.model.batch import trial_sums
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.hashing import fingerprint

# A smaller sum of scores counts as zero, since a budget divided by it could overflow.
NEGLIGIBLE = 1e-200

# Called often during long work. It may raise to end the work.
CheckCancelled = Callable[[], None]


class Observation(NamedTuple):
    """A batch of trials before step `step`, from one colour's side. Arrays are (nodes, trials), and only lent."""

    step: int
    own: Floats
    rival: Floats
    # The rival's share of each super urn.
    exposure: Floats
    # This step's, if the rule responds and the rival does not. Otherwise the last step's.
    rival_offer: Floats
    # Where the last step drew the rival's colour. It is worked out on demand.
    drew_rival: Callable[[], Mask]
    # What the schedule multiplies each colour's offers by at this step. One's own is never 0.
    effort: float = 1.0
    rival_effort: float = 1.0


class Decisions(NamedTuple):
    # (nodes, trials), with the effort applied.
    offers: Floats
    largest_gap: float = 0.0
    stopped_short: int = 0


Decider = Callable[[Observation], Decisions]


class Rule(Protocol):
    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        """A function that is called for the steps in order, and may remember its answers.

        A trial's offers must not depend, by a single bit, on which other trials are in its batch.
        """


@runtime_checkable
class PackedUrnRule(Protocol):
    """A rule that can also read the compiled engine's urns as they lie, and write its offer there."""

    @property
    def order(self) -> Ints:
        """The order of the nodes that it expects. It is used only if that is `pooling.packed.order`."""

    def packed_decider(self) -> Callable[[int, float, Floats, Floats, Floats], None]:
        """A function of (step, effort, rival's urns, own urns, offer to fill). The arrays are (nodes, LANES)."""


@dataclass(frozen=True, eq=False)
class Fixed:
    """The same offer at every step."""

    amounts: Floats

    @property
    def budget(self) -> float:
        return float(self.amounts.sum())

    @property
    def key(self) -> str:
        return fingerprint("fixed", self.amounts)

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        offers = np.repeat(self.amounts[:, None], len(trials), axis=1)
        return lambda view: Decisions(offers if view.effort == 1 else offers * view.effort)


@dataclass(frozen=True, eq=False)
class Weighted:
    """The budget, split in proportion to `weights` times the rival's share of each super urn."""

    weights: Floats
    budget: float

    @property
    def key(self) -> str:
        return fingerprint("weighted", self.weights, self.budget)

    def offer(self, rival_share: Floats) -> Floats:
        """For shares of shape (nodes, trials). Where the products sum to nothing, the weights alone count."""
        weights = self.weights[:, None]
        scores = weights * rival_share
        scores = np.where(trial_sums(scores) > NEGLIGIBLE, scores, weights)
        return scores * (self.budget / trial_sums(scores))

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        return lambda view: Decisions(self.offer(view.exposure) * view.effort)


@dataclass(frozen=True, eq=False)
class Adaptive:
    """An offer that a function of the state decides between steps."""

    rule: Rule
    budget: float
    # Names the rule, its settings and its code, for keying stored work.
    key: str
    # Whether the rule looks at the rival's offer.
    responds: bool = False
    # Whether its time goes on each trial's decision, so that a batch of one wastes nothing.
    by_trial: bool = False
    # Whether that time goes in the interpreter, so that threads do not help.
    interpreted: bool = False

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        return self.rule.start(trials, check_cancelled)


Offer = Fixed | Weighted | Adaptive


def responds(offer: Offer) -> bool:
    return isinstance(offer, Adaptive) and offer.responds


def even_offer(offer: Offer, nodes: int) -> Floats:
    """What a rival assumes of an offer before it has seen one."""
    return offer.amounts if isinstance(offer, Fixed) else np.full(nodes, offer.budget / nodes)
