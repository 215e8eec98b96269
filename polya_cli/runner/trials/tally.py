"""Sums over trials, kept as integers.

Integer sums are exact, so they come out the same however the trials are split among tasks, workers and runs.
Shares are rounded to 2**-40, about 1e-12, before they are added.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.model.batch import INFECTED, Batch

_UNIT = 2.0**40
_SQUARES = 4


def _summed_units(shares: Floats) -> Ints:
    """Over the last axis. A batch's sum of whole numbers is far below 2**53, so it is exact in any order."""
    units = shares * _UNIT
    return np.einsum("...t->...", np.rint(units, out=units)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    # (5, steps): a Batch's four curves, then the squares of the first.
    sums: Ints
    exposure: Ints
    # The trials counted, and each one's number of red draws at the last step.
    trials: Ints
    final: Ints
    largest_gap: float = 0.0
    stopped_short: int = 0

    @classmethod
    def empty(cls, steps: int, nodes: int) -> Tally:
        nothing = np.zeros(0, np.int32)
        return cls(np.zeros((5, steps), np.int64), np.zeros(nodes, np.int64), nothing, nothing)

    @classmethod
    def of(cls, batch: Batch, trials: range) -> Tally:
        infected = batch.curves[INFECTED].astype(np.int64)
        sums = np.vstack([infected.sum(axis=1), _summed_units(batch.curves[1:]), (infected**2).sum(axis=1)])
        numbers, final = np.array(trials, np.int32), infected[-1].astype(np.int32)
        return cls(sums, _summed_units(batch.exposure), numbers, final, batch.largest_gap, batch.stopped_short)

    @classmethod
    def stored(cls, arrays: dict[str, Any]) -> Tally:
        return cls(**{name: array if array.ndim else array.item() for name, array in arrays.items()})

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.sums + other.sums,
            self.exposure + other.exposure,
            np.concatenate([self.trials, other.trials]),
            np.concatenate([self.final, other.final]),
            max(self.largest_gap, other.largest_gap),
            self.stopped_short + other.stopped_short,
        )

    def missing(self, trials: int) -> list[range]:
        """The runs of trials below `trials` that are not yet counted."""
        wanted = np.zeros(trials + 2, np.int8)
        wanted[1:-1] = 1
        wanted[self.trials + 1] = 0
        return [range(*ends) for ends in np.flatnonzero(np.diff(wanted)).reshape(-1, 2).tolist()]

    @property
    def infection_rate(self) -> Floats:
        return self.sums[INFECTED] / (len(self.trials) * len(self.exposure))

    @property
    def infection_rate_se(self) -> Floats:
        """NaN for a single trial, which says nothing of the spread."""
        count, nodes = len(self.trials), len(self.exposure)
        # In Python's integers, where the subtraction loses nothing.
        spread = count * self.sums[_SQUARES].astype(object) - self.sums[INFECTED].astype(object) ** 2
        return np.sqrt(spread.astype(float) / (count - 1 or np.nan)) / (count * nodes)

    def mean(self, curve: int) -> Floats:
        return self.sums[curve] / (_UNIT * len(self.trials))

    @property
    def node_exposure(self) -> Floats:
        return self.exposure / (_UNIT * len(self.trials))

    @property
    def final_counts(self) -> Ints:
        """In the order of the trials, so that two tallies pair up."""
        return self.final[np.argsort(self.trials)]
