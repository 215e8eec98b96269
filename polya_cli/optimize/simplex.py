"""The nearest amounts that spend a budget, in the norm that weighs each square by 1 / reach.

The budget simplex: amounts that are not negative and sum to the budget. A `cap` bounds each from above.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.compiled.simd import dot as dot
from polya_cli.compiled.simd import kernel
from polya_cli.utils.arrays import Floats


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


# From a point to the value and the gradient there.
Objective = Callable[[Floats], tuple[float, Floats]]
# From a point to rough second derivatives, one for each coordinate. They affect the speed alone.
Curvature = Callable[[Floats], Floats]
# The same, from a point and its gradient.
Metric = Callable[[Floats, Floats], Floats]
# Is shown the gap at each iteration, and answers whether to give up.
Callback = Callable[[float], bool]


def never(gap: float) -> bool:
    return False


class Stopping(NamedTuple):
    """When a solver stops."""

    tolerance: float
    max_iterations: int
    # Whether to shrink the tolerance for a function that the whole budget hardly moves.
    scaled: bool = True

    def met(self, gap: float, point: Floats, gradient: Floats) -> bool:
        return bool(gap <= wanted_gap(float(self.tolerance), self.scaled, dot(point, np.abs(gradient))))


@kernel
def wanted_gap(tolerance: float, scaled: bool, sensitivity: float) -> float:
    return max(tolerance * (min(1.0, 10 * sensitivity) if scaled else 1.0), 1e-13 * sensitivity)


class Solution(NamedTuple):
    point: Floats
    value: float
    gap: float
    converged: bool
    # What one more unit of budget would take off the value, if the point is the minimum.
    worth: float = 0.0


def solution_at(
    point: Floats, value: float, gradient: Floats, stopping: Stopping, cap: Floats | None = None
) -> Solution:
    found = gap(point, gradient, cap)
    worth = -marginal(point, gradient, cap)
    return Solution(point, float(value), found, stopping.met(found, point, gradient), worth + 0.0)


def gap(point: Floats, gradient: Floats, cap: Floats | None = None) -> float:
    """For a convex function, a bound on how far its value at `point` is above its minimum."""
    return gap_at(point, gradient, cap, marginal(point, gradient, cap))


def scale_to_budget(amounts: Floats, budget: float, cap: Floats | None = None) -> Floats:
    """The budget in proportion to `amounts`, with what overflows the caps shared evenly by the others."""
    total = amounts.sum()
    point = amounts * (budget / total) if total > 0 else np.full(len(amounts), budget / len(amounts))
    return point if cap is None else project(point, budget, np.ones(len(point)), cap)


@kernel
def gap_at(point: Floats, gradient: Floats, cap: Floats | None, level: float) -> float:
    """g·x - g·s, where s fills to its cap every node whose gradient is below `level`. No term is negative."""
    total = 0.0
    for index in range(len(point)):
        amount = point[index]
        if cap is not None and gradient[index] < level:
            amount -= cap[index]
        total += amount * (gradient[index] - level)
    return total


@kernel
def marginal(point: Floats, gradient: Floats, cap: Floats | None) -> float:
    """The gradient at which the budget runs out, if nodes are filled in order of rising gradient."""
    if cap is None:
        lowest = gradient[0]
        for index in range(len(point)):
            lowest = min(lowest, gradient[index])
        return lowest
    budget = 0.0
    for index in range(len(point)):
        budget += point[index]
    # Bisection over the gradient's own values: the answer is one of them, from `low` to `high`.
    low, high = np.inf, -np.inf
    for index in range(len(point)):
        if cap[index] > 0:
            low, high = min(low, gradient[index]), max(high, gradient[index])
    while low < high:
        middle = low / 2 + high / 2 if low / 2 + high / 2 < high else low
        room, below, above = 0.0, low, high
        for index in range(len(point)):
            inside = gradient[index] <= middle
            room += cap[index] if inside else 0.0
            below = max(below, gradient[index] if inside and cap[index] > 0 else low)
            above = min(above, high if inside or cap[index] == 0 else gradient[index])
        low, high = (low, below) if room > budget * (1 + 1e-12) else (above, high)
    return low if low == high else 0.0
