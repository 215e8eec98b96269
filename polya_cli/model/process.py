"""Everything that defines one urn process, apart from its graph and its luck.

Who knows what when the two colours make their offers. Both engines ask here between steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polya_cli.model.offers import Adaptive, CheckCancelled, Fixed, Observation, Offer, even_offer, responds
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.utils.arrays import Floats, Mask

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
        view = Observation(0, empty, empty, empty + 0.5, empty, lambda: empty > 0)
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


class Turns:
    """The offers of a batch of trials, step after step.

    An offer that follows from the past alone can be foreseen, so a colour that responds is shown it.
    When both respond, each is shown the other's previous offer, and an even one at the first step.
    """

    def __init__(self, process: Process, trials: range, check_cancelled: CheckCancelled) -> None:
        self._sides, self._efforts = process.offers, process.efforts
        self._deciders = [side.start(trials, check_cancelled) for side in self._sides]
        nodes = len(process.initial[RED])
        self._latest = [
            np.repeat(even_offer(side, nodes)[:, None] * effort, len(trials), axis=1)
            for side, effort in zip(self._sides, self._efforts[:, 0], strict=True)
        ]
        self.largest_gap = 0.0
        self.stopped_short = 0

    def offers(self, step: int, urns: Floats, exposure: Floats, drew_red: Callable[[], Mask] | None) -> list[Floats]:
        """Red's and black's offers, (nodes, trials), from `urns` (2, nodes, trials) and their exposure.

        `drew_red` gives the last step's draws, and is None before the first.
        """
        for responding in (False, True):
            known = list(self._latest)
            for colour in (RED, BLACK):
                if responds(self._sides[colour]) != responding:
                    continue
                effort, rival_effort = self._efforts[[colour, 1 - colour], step - 1].tolist()
                if not effort:
                    self._latest[colour] = np.zeros_like(exposure)
                    continue
                share = exposure if colour == BLACK else 1 - exposure
                drew_rival = _rivals_draws(colour, drew_red, exposure.shape)
                own, rival = urns[colour], urns[1 - colour]
                view = Observation(step, own, rival, share, known[1 - colour], drew_rival, effort, rival_effort)
                self._latest[colour], largest_gap, stopped_short = self._deciders[colour](view)
                self.largest_gap = max(self.largest_gap, largest_gap)
                self.stopped_short += stopped_short
        return list(self._latest)


def _rivals_draws(colour: int, drew_red: Callable[[], Mask] | None, shape: Any) -> Callable[[], Mask]:
    known: list[Mask] = []

    def draws() -> Mask:
        # Not functools.cache, which takes longer to set up than a small network's whole step.
        if not known:
            known.append(np.zeros(shape, np.bool_) if drew_red is None else drew_red() == (colour == BLACK))
        return known[0]

    return draws


def first_efforts(process: Process) -> Floats:
    """Each colour's first effort that is not 0, or 1 if it never spends."""
    return np.array([next(iter(efforts[efforts > 0]), 1.0) for efforts in process.efforts])


def first_offers(pooling: PoolingMatrix, process: Process) -> list[Floats]:
    """Red's and black's offers to the initial urns in trial 0, each at its first effort."""
    opening = Process(process.initial, process.offers, 1, None, first_efforts(process)[:, None])
    urns = np.stack(process.initial)[:, :, None]
    red, black = (pooling.super_urns(balls) for balls in urns)
    return [offer[:, 0] for offer in Turns(opening, range(1), lambda: None).offers(1, urns, red / (red + black), None)]
