"""The discrete mean-field SIS epidemic, which work on this model compares the urns with."""

import numpy as np
from scipy.sparse import csr_array

from polya_cli.utils.arrays import Floats


def sis_curve(influence: csr_array, start: Floats, beta: float, recovery: float, steps: int) -> Floats:
    """The mean chance of being infected at steps 1 to `steps`, where `start` holds each node's chance at step 1.

    A tie of weight w counts as w contacts. `influence` has no diagonal, and stores no zeros.
    """
    infected, curve = np.clip(start, 0, 1), np.empty(steps)
    for step in range(steps):
        curve[step] = infected.mean()
        with np.errstate(divide="ignore"):
            caught = -np.expm1(influence @ np.log1p(-beta * infected))
        infected = np.minimum(infected * (1 - recovery) + (1 - infected) * caught, 1)
    return curve
