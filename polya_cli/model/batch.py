"""What an engine returns for a batch of trials, and what it shows on the way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.utils.arrays import Floats, Ints, Mask

INFECTED, EXPOSURE, SUSCEPTIBILITY, WASTED = range(4)
# In a node's sums, the fourth counts the trials in which its own urn is not empty.
OCCUPIED = 3

# Shares are summed over trials as whole numbers of this fraction, so that no order of summing rounds differently.
UNIT = 2.0**40


class Batch(NamedTuple):
    # (4, steps, trials): the number of red draws, then the other three curves' values.
    curves: Floats
    # The mean exposure before the first step, which every trial shares.
    first_exposure: float
    # (steps, trials): the sum of black's offer.
    spent: Floats
    # (nodes, trials), at the last step.
    exposure: Floats
    # Over the decisions of adaptive offers.
    largest_gap: float
    stopped_short: int
    # Black's, (nodes, trials), at each of the steps that were asked for.
    offers: list[Floats]


class Snapshot(NamedTuple):
    """A batch after one step. Arrays end in (nodes, trials), and urns and offers hold red's first."""

    step: int
    urns: Floats
    exposure: Floats
    drew_red: Mask
    offers: list[Floats]


Watch = Callable[[Snapshot], None]


def trial_sums(values: Floats) -> Floats:
    """Sums (nodes, trials) over the nodes. `sum(axis=0)` would round differently for a batch of one trial."""
    return np.ascontiguousarray(values.T).sum(axis=1)


def summed_units(shares: Floats) -> Ints:
    """Over the last axis. A batch's sum of whole numbers is far below 2**53, so it is exact in any order."""
    units = shares * UNIT
    return np.einsum("...t->...", np.rint(units, out=units)).astype(np.int64)
