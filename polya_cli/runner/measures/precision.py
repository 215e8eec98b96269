"""When to stop early. The looks are fixed in advance, so where a run stops follows from its seed alone."""

import math
from itertools import combinations

import numpy as np

from polya_cli.basics.arrays import Floats

# Fewer than these say too little about the spread to stop on.
FEWEST_TRIALS, FEWEST_REPLICATES = 64, 10
_GROWTH = 1.25


def looks(fewest: int, most: int, granule: int = 1) -> list[int]:
    counts = [min(fewest, most)]
    while counts[-1] < most:
        counts.append(min(math.ceil(counts[-1] * _GROWTH / granule) * granule, most))
    return counts


def standard_error(values: Floats) -> Floats:
    """Of the mean over the first axis. NaN for a single value, which says nothing of the spread."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    # Less the first, so that equal values give exactly 0.
    return (values - values[0]).std(axis=0, ddof=1) / np.sqrt(len(values))


def widest_interval(rates: list[Floats]) -> float:
    """The largest half-width among the 95% intervals of all paired differences, or that of a lone policy's rate."""
    from scipy.special import stdtrit

    compared = [one - other for one, other in combinations(rates, 2)] or rates
    return float(max(standard_error(values) for values in compared) * stdtrit(len(rates[0]) - 1, 0.975))
