"""The nearest amounts that spend a budget, in the norm that weighs each square by 1 / reach."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.calls import kernel


def project(point: Floats, budget: float, reach: Floats, cap: Floats | None = None) -> Floats:
    nearest = np.empty_like(point)
    project_into(point, float(budget), reach, cap, nearest)
    return nearest


@kernel
def project_into(point: Floats, budget: float, reach: Floats, cap: Floats | None, nearest: Floats) -> None:
    """The answer is point - level * reach, clipped to 0 and the cap."""
    if cap is None:
        _without_caps(point, budget, reach, nearest)
    if cap is not None:
        level = _capped_level(point, budget, reach, cap)
        for index in range(len(point)):
            nearest[index] = min(max(point[index] - level * reach[index], 0.0), cap[index])
        _settle(point, budget, reach, cap, nearest)


@kernel
def _without_caps(point: Floats, budget: float, reach: Floats, nearest: Floats) -> None:
    # Newton's method finds the level from below, in few passes.
    level, active = -np.inf, len(point) + 1
    while True:
        mass, spread, count = 0.0, 0.0, 0
        for index in range(len(point)):
            inside = point[index] > level * reach[index]
            mass += point[index] * inside
            spread += reach[index] * inside
            count += inside
        if count >= active or count == 0:
            break
        level, active = (mass - budget) / spread, count
    total = 0.0
    for index in range(len(point)):
        nearest[index] = max(point[index] - level * reach[index], 0.0)
        total += nearest[index]
    if total == 0:  # The point is so far away that the budget was lost in rounding.
        best = 0
        for index in range(len(point)):
            if point[index] * reach[best] > point[best] * reach[index]:
                best = index
        nearest[best] = total = 1.0
    for index in range(len(point)):
        nearest[index] *= budget / total


@kernel
def _capped_level(point: Floats, budget: float, reach: Floats, cap: Floats) -> float:
    """Each pass narrows the level's range, which fixes some amounts at 0 or their cap, and solves for the rest."""
    low, high, level, active = -np.inf, np.inf, 0.0, len(point) + 1
    while True:
        mass, spread, count = 0.0, 0.0, 0
        for index in range(len(point)):
            if point[index] - cap[index] >= high * reach[index]:
                mass += cap[index]
            elif point[index] > low * reach[index] and cap[index] > 0:
                mass, spread, count = mass + point[index], spread + reach[index], count + 1
        if count >= active or count == 0:
            return level
        level, active = (mass - budget) / spread, count
        total = 0.0
        for index in range(len(point)):
            total += min(max(point[index] - level * reach[index], 0.0), cap[index])
        if total > budget:
            low = max(low, level)
        else:
            high = min(high, level)


@kernel
def _settle(point: Floats, budget: float, reach: Floats, cap: Floats, nearest: Floats) -> None:
    """Makes good what rounding lost or added. Where the point is very far away, that can be much of the budget."""
    full, partial = 0.0, 0.0
    for index in range(len(point)):
        if nearest[index] < cap[index]:
            partial += nearest[index]
        else:
            full += nearest[index]
    total = 0.0
    for index in range(len(point)):
        if full > budget * (1 + 1e-13):
            nearest[index] *= budget / (full + partial)
        elif 0 < nearest[index] < cap[index]:
            nearest[index] = min(nearest[index] / partial * max(budget - full, 0.0), cap[index])
        total += nearest[index]
    while budget - total > 1e-13 * budget:
        best, keenest = -1, -np.inf
        for index in range(len(point)):
            keenness = (point[index] - nearest[index]) / reach[index]
            if nearest[index] < cap[index] and keenness >= keenest:
                best, keenest = index, keenness
        if best < 0:
            return
        wanted = nearest[best] + (budget - total)
        total = budget if wanted <= cap[best] else total + (cap[best] - nearest[best])
        nearest[best] = min(wanted, cap[best])
