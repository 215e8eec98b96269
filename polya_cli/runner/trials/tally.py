"""Sums over trials, kept as integers.

Integer sums are exact, so they come out the same however the trials are split among tasks, workers and runs.
Shares are rounded to 2**-40, about 1e-12, before they are added.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.model.batch import EXPOSURE, INFECTED, UNIT

# The rows of `sums` that follow the four curves. A share's square needs 80 bits, so it is kept in three parts, and
# what is spent, which has no bound, in two.
_SQUARES, _EXPECTED, _HIGH, _MIXED, _LOW, _SPENT, _SPENT_FRACTION = range(4, 11)
_HALF = 20

# Red draws at the last step and at all steps, and the mean exposure before the last step, in units.
TRIAL = np.dtype([("number", "i4"), ("final", "i4"), ("total", "i8"), ("expected", "i8")])


def units(shares: Floats) -> Ints:
    return np.rint(shares * UNIT).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    # (11, steps).
    sums: Ints
    # Each node's exposure after the last step.
    exposure: Ints
    # The TRIAL rows of the trials counted, in the order in which they came.
    parts: tuple[NDArray[Any], ...]
    # (2, nodes): black's offers at an early and a late step, as shares of its scale, over the first trials alone.
    offers: Ints | int = 0
    # (steps, 4, nodes), if they are recorded.
    node_sums: Ints | int = 0
    largest_gap: float = 0.0
    stopped_short: int = 0

    @classmethod
    def empty(cls, steps: int, nodes: int) -> Tally:
        return cls(np.zeros((_SPENT_FRACTION + 1, steps), np.int64), np.zeros(nodes, np.int64), (np.zeros(0, TRIAL),))

    @classmethod
    def of(cls, trials: range, curves: Floats, first_exposure: Floats, spent: Floats | None) -> Tally:
        """Of the curves alone, (4, steps, trials). `spent` is (steps, trials), in shares of a scale."""
        infected, shares = curves[INFECTED].astype(np.int64), units(curves[1:])
        expected = np.vstack([units(first_exposure), shares[EXPOSURE - 1, :-1]])
        high, low = expected >> _HALF, expected & (2**_HALF - 1)
        sums = np.zeros((_SPENT_FRACTION + 1, len(infected)), np.int64)
        sums[:_SQUARES] = infected.sum(axis=1), *shares.sum(axis=2)
        sums[_EXPECTED] = expected.sum(axis=1)
        for row, one, other in (
            (_SQUARES, infected, infected),
            (_HIGH, high, high),
            (_MIXED, high, low),
            (_LOW, low, low),
        ):
            sums[row] = np.einsum("st,st->s", one, other)
        if spent is not None:
            whole = np.floor(spent)
            sums[_SPENT:] = whole.astype(np.int64).sum(axis=1), units(spent - whole).sum(axis=1)
        rows = np.empty(len(trials), TRIAL)
        rows["number"], rows["final"], rows["expected"] = (
            np.arange(trials.start, trials.stop),
            infected[-1],
            expected[-1],
        )
        rows["total"] = infected.sum(axis=0)
        return cls(sums, np.zeros(1, np.int64), (rows,))

    @classmethod
    def stored(cls, arrays: dict[str, Any]) -> Tally:
        values = {field.name: arrays[field.name] for field in fields(cls) if field.name != "parts"}
        return cls(parts=(arrays["rows"],), **{name: one if one.ndim else one.item() for name, one in values.items()})

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "parts"} | {
            "rows": self.rows
        }

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.sums + other.sums,
            self.exposure + other.exposure,
            self.parts + other.parts,
            self.offers + other.offers,
            self.node_sums + other.node_sums,
            max(self.largest_gap, other.largest_gap),
            self.stopped_short + other.stopped_short,
        )

    @cached_property
    def count(self) -> int:
        return sum(map(len, self.parts))

    @cached_property
    def rows(self) -> NDArray[Any]:
        """In the order of the trials, so that two tallies pair up."""
        rows = np.concatenate(self.parts)
        return rows[np.argsort(rows["number"], kind="stable")]

    def missing(self, trials: int) -> list[range]:
        """The runs of trials below `trials` that are not yet counted."""
        wanted, counted = np.zeros(trials + 2, np.int8), self.rows["number"]
        wanted[1:-1] = 1
        wanted[counted[counted < trials] + 1] = 0
        return [range(*ends) for ends in np.flatnonzero(np.diff(wanted)).reshape(-1, 2).tolist()]

    @property
    def infection_rate(self) -> Floats:
        return self.sums[INFECTED] / (self.count * len(self.exposure))

    @property
    def infection_rate_se(self) -> Floats:
        return self._spread(INFECTED, self.sums[_SQUARES].astype(object)) / (self.count * len(self.exposure))

    @property
    def expected_rate(self) -> Floats:
        return self.mean(_EXPECTED)

    @property
    def expected_rate_se(self) -> Floats:
        high, mixed, low = self.sums[_HIGH : _LOW + 1].astype(object)
        return self._spread(_EXPECTED, high * 4**_HALF + mixed * 2 ** (_HALF + 1) + low) / (self.count * UNIT)

    def _spread(self, row: int, squares: NDArray[Any]) -> Floats:
        """The count times the standard error. NaN for a single trial, which says nothing of the spread."""
        # In Python's integers, where the subtraction loses nothing.
        spread = self.count * squares - self.sums[row].astype(object) ** 2
        return np.sqrt(spread.astype(float) / (self.count - 1 or np.nan))

    def mean(self, curve: int) -> Floats:
        return self.sums[curve] / (UNIT * self.count)

    @property
    def spent(self) -> Floats:
        return (self.sums[_SPENT] + self.sums[_SPENT_FRACTION] / UNIT) / self.count

    @property
    def node_exposure(self) -> Floats:
        return self.exposure / (UNIT * self.count)
