"""What an engine returns for a batch of trials."""

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats

INFECTED, EXPOSURE, SUSCEPTIBILITY, WASTED = range(4)


class Batch(NamedTuple):
    # (4, steps, trials): the number of red draws, then the other three curves' values.
    curves: Floats
    # (nodes, trials), at the last step.
    exposure: Floats
    # Over the decisions of adaptive offers.
    largest_gap: float
    stopped_short: int


def trial_sums(values: Floats) -> Floats:
    """Sums (nodes, trials) over the nodes. `sum(axis=0)` would round differently for a batch of one trial."""
    return np.ascontiguousarray(values.T).sum(axis=1)
