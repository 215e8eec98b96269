"""Everything that defines one urn process, apart from its graph and its luck."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.batch import trial_sums

# Raise this with any change to the draws or to a policy's answer: stored work is keyed by it.
PROCESS_VERSION = 1

# Pairs hold red's item first.
RED, BLACK = 0, 1
COLOURS = ("red", "black")


class View(NamedTuple):
    """One trial before step `step`, from one colour's side. Arrays have shape (nodes,)."""

    step: int
    own: Floats
    rival: Floats
    rival_offer: Floats


class Decision(NamedTuple):
    offer: Floats
    gap: float = 0.0
    converged: bool = True


Decider = Callable[[View], Decision]


class Rule(Protocol):
    def new_trial(self) -> Decider:
        """A function that is called once for each step, in order, and may remember its answers."""


@dataclass(frozen=True, eq=False)
class Fixed:
    """The same offer at every step."""

    amounts: Floats


@dataclass(frozen=True, eq=False)
class Weighted:
    """The budget, split in proportion to `weights` times the rival's share of each super urn."""

    weights: Floats
    budget: float

    def offer(self, rival_share: Floats) -> Floats:
        """For shares of shape (nodes, trials). Where the products sum to nothing, the weights alone count."""
        weights = self.weights[:, None]
        scores = weights * rival_share
        scores = np.where(trial_sums(scores) > NEGLIGIBLE, scores, weights)
        return scores * (self.budget / trial_sums(scores))


# A smaller sum of scores counts as zero, since a budget divided by it could overflow.
NEGLIGIBLE = 1e-200


@dataclass(frozen=True, eq=False)
class Adaptive:
    """An offer that a function of the state decides between steps."""

    rule: Rule
    budget: float
    # Names the rule, its settings and its code, for keying stored work.
    key: str
    # Whether the rule looks at the rival's offer.
    responds: bool = False


Offer = Fixed | Weighted | Adaptive


def window_of(memory: int | None, steps: int) -> int:
    """The memory, or 0 if nothing is forgotten within the run."""
    return memory if memory is not None and memory < steps else 0


@dataclass(frozen=True, eq=False)
class Process:
    initial: tuple[Floats, Floats]
    offers: tuple[Offer, Offer]
    steps: int
    memory: int | None = None

    @property
    def window(self) -> int:
        return window_of(self.memory, self.steps)

    @property
    def equal_delta(self) -> Floats | None:
        """Δ, if a draw adds the same fixed amount whatever its colour: then urn sizes are known in advance."""
        red, black = self.offers
        if isinstance(red, Fixed) and isinstance(black, Fixed) and np.array_equal(red.amounts, black.amounts):
            return red.amounts
        return None

    @property
    def is_adaptive(self) -> bool:
        return any(isinstance(offer, Adaptive) for offer in self.offers)
