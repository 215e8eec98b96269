"""Everything that defines one urn process, apart from its graph and its luck."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.offers import Adaptive, Fixed, Offer, View

# Raise this with any change to the draws or to a policy's answer: stored work is keyed by it.
PROCESS_VERSION = 2

# Pairs hold red's item first.
RED, BLACK = 0, 1
COLOURS = ("red", "black")


def window_of(memory: int | None, steps: int) -> int:
    """The memory, or 0 if nothing is forgotten within the run."""
    return memory if memory is not None and memory < steps else 0


@dataclass(frozen=True, eq=False)
class Process:
    initial: tuple[Floats, Floats]
    offers: tuple[Offer, Offer]
    steps: int
    memory: int | None = None
    # (2, steps): what each colour's offer is multiplied by, with step 1 first. None if that is always 1.
    schedule: Floats | None = None
    # For each colour, if any: the rule that fills its urns anew for each trial. `initial` then holds an even guess.
    fillings: tuple[Adaptive | None, ...] = ()

    def of_trial(self, trial: int) -> Process:
        """With the urns that this trial starts from."""
        if not any(self.fillings):
            return self
        empty = np.zeros((len(self.initial[RED]), 1))
        view = View(0, empty, empty, empty + 0.5, empty, lambda: empty > 0)
        red, black = (
            rule.start(range(trial, trial + 1), lambda: None)(view).offers[:, 0] if rule else balls
            for rule, balls in zip(self.fillings, self.initial, strict=True)
        )
        return replace(self, initial=(red, black), fillings=())

    @property
    def window(self) -> int:
        return window_of(self.memory, self.steps)

    @property
    def efforts(self) -> Floats:
        return np.ones((2, self.steps)) if self.schedule is None else self.schedule

    @property
    def equal_delta(self) -> Floats | None:
        """Δ, if a draw adds the same fixed amount whatever its colour: then urn sizes are known in advance."""
        red, black = self.offers
        in_step = self.schedule is None or np.array_equal(*self.schedule)
        if in_step and isinstance(red, Fixed) and isinstance(black, Fixed):
            return red.amounts if np.array_equal(red.amounts, black.amounts) else None
        return None

    @property
    def adaptive_offers(self) -> list[Adaptive]:
        return [offer for offer in self.offers if isinstance(offer, Adaptive)]
