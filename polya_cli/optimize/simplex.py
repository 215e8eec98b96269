"""The budget simplex: projection onto it, the duality gap, and the types that all solvers share.

A point holds amounts that are not negative and sum to the budget. A `cap` bounds each from above, and may be infinite.
Every array is (nodes,).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.compiled.simd import dot as dot
from polya_cli.compiled.simd import kernel
from polya_cli.utils.arrays import Floats


def project(point: Floats, budget: float, scaling: Floats, cap: Floats | None = None) -> Floats:
    """Return the nearest feasible point, in the norm that divides each square by `scaling`."""
    nearest = np.empty_like(point)
    project_into(point, float(budget), scaling, cap, nearest)
    return nearest


@kernel
def project_into(point: Floats, budget: float, scaling: Floats, cap: Floats | None, nearest: Floats) -> None:
    """Fill `nearest` as `project` does. The answer is point - level * scaling, clipped to 0 and the cap."""
    if cap is None:
        _without_caps(point, budget, scaling, nearest)
    if cap is not None:
        level = _capped_level(point, budget, scaling, cap)
        for index in range(len(point)):
            nearest[index] = min(max(point[index] - level * scaling[index], 0.0), cap[index])
        _correct_rounding(point, budget, scaling, cap, nearest)


@kernel
def _without_caps(point: Floats, budget: float, scaling: Floats, nearest: Floats) -> None:
    # Newton's method finds the level from below, in few passes. Each has fewer active nodes, so the loop ends.
    level, active = -np.inf, len(point) + 1
    while True:
        mass, total_scaling, count = 0.0, 0.0, 0
        for index in range(len(point)):
            inside = point[index] > level * scaling[index]
            mass += point[index] * inside
            total_scaling += scaling[index] * inside
            count += inside
        if count >= active or count == 0:
            break
        level, active = (mass - budget) / total_scaling, count
    total = 0.0
    for index in range(len(point)):
        nearest[index] = max(point[index] - level * scaling[index], 0.0)
        total += nearest[index]
    if total == 0:  # The point is so far away that the budget was lost in rounding.
        best = 0
        for index in range(len(point)):
            if point[index] * scaling[best] > point[best] * scaling[index]:
                best = index
        nearest[best] = total = 1.0
    for index in range(len(point)):
        nearest[index] *= budget / total


@kernel
def _capped_level(point: Floats, budget: float, scaling: Floats, cap: Floats) -> float:
    """Each pass narrows the level's range, which fixes some amounts at 0 or their cap, and solves for the rest."""
    low, high, level, active = -np.inf, np.inf, 0.0, len(point) + 1
    while True:
        mass, total_scaling, count = 0.0, 0.0, 0
        for index in range(len(point)):
            if point[index] - cap[index] >= high * scaling[index]:
                mass += cap[index]
            elif point[index] > low * scaling[index] and cap[index] > 0:
                mass, total_scaling, count = mass + point[index], total_scaling + scaling[index], count + 1
        if count >= active or count == 0:
            return level
        level, active = (mass - budget) / total_scaling, count
        total = 0.0
        for index in range(len(point)):
            total += min(max(point[index] - level * scaling[index], 0.0), cap[index])
        if total > budget:
            low = max(low, level)
        else:
            high = min(high, level)


@kernel
def _correct_rounding(point: Floats, budget: float, scaling: Floats, cap: Floats, nearest: Floats) -> None:
    """Make the amounts sum to the budget. If the point is very far away, rounding can lose much of it."""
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
        best, largest_excess = -1, -np.inf
        for index in range(len(point)):
            excess = (point[index] - nearest[index]) / scaling[index]
            if nearest[index] < cap[index] and excess >= largest_excess:
                best, largest_excess = index, excess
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
# Called with the gap at each iteration. It returns True to stop the solver.
Callback = Callable[[float], bool]


def never(gap: float) -> bool:
    """The callback that never stops a solver."""
    return False


class Stopping(NamedTuple):
    """When a solver stops."""

    tolerance: float
    max_iterations: int
    # Whether to shrink the tolerance for a function that the whole budget hardly moves.
    scaled: bool = True

    def met(self, gap: float, point: Floats, gradient: Floats) -> bool:
        """Return whether `gap` is small enough at this point."""
        return bool(
            gap < math.inf and gap <= wanted_gap(float(self.tolerance), self.scaled, dot(point, np.abs(gradient)))
        )


@kernel
def wanted_gap(tolerance: float, scaled: bool, sensitivity: float) -> float:
    """Return the gap to stop at. `sensitivity` is the sum of the amounts times the size of their derivatives."""
    return max(tolerance * (min(1.0, 10 * sensitivity) if scaled else 1.0), 1e-13 * sensitivity)


class Solution(NamedTuple):
    """The best point that a solver found."""

    point: Floats
    value: float
    # For a convex function, a bound on `value` less the minimum. It is infinite if the value or gradient is not finite.
    gap: float
    converged: bool
    # What one more unit of budget would take off the value, if the point is the minimum.
    worth: float = 0.0


def solution_at(
    point: Floats, value: float, gradient: Floats, stopping: Stopping, cap: Floats | None = None
) -> Solution:
    """Judge a point by its value and gradient."""
    if not is_finite(float(value), gradient):
        return Solution(point, float(value), math.inf, False)
    found = gap(point, gradient, cap)
    worth = -marginal(point, gradient, cap)
    return Solution(point, float(value), found, stopping.met(found, point, gradient), worth + 0.0)


def gap(point: Floats, gradient: Floats, cap: Floats | None = None) -> float:
    """Return the duality gap, which bounds how far a convex function's value at `point` is above its minimum."""
    return gap_at(point, gradient, cap, marginal(point, gradient, cap))


def scale_to_budget(amounts: Floats, budget: float, cap: Floats | None = None) -> Floats:
    """Split the budget in proportion to `amounts`, with what overflows the caps shared evenly by the others."""
    total = amounts.sum()
    point = amounts * (budget / total) if total > 0 else np.full(len(amounts), budget / len(amounts))
    return point if cap is None else project(point, budget, np.ones(len(point)), cap)


@kernel
def is_finite(value: float, gradient: Floats) -> bool:
    """Return whether the value and every derivative are finite."""
    finite = abs(value) < np.inf
    for index in range(len(gradient)):
        finite &= abs(gradient[index]) < np.inf
    return finite


@kernel
def gap_at(point: Floats, gradient: Floats, cap: Floats | None, level: float) -> float:
    """Return g·x - g·s, where s fills to its cap every node whose gradient is below `level`, from `marginal`.

    No term is negative, so nothing cancels. A gradient that is not finite gives an infinite gap.
    """
    total = 0.0
    for index in range(len(point)):
        amount = point[index]
        if cap is not None and gradient[index] < level:
            amount -= cap[index]
        total += amount * (gradient[index] - level)
    return total if abs(total) < np.inf else np.inf


@kernel
def marginal(point: Floats, gradient: Floats, cap: Floats | None) -> float:
    """Return the gradient at which the budget runs out, if nodes are filled in order of rising gradient."""
    if cap is None:
        lowest = gradient[0]
        for index in range(len(point)):
            lowest = min(lowest, gradient[index])
        return lowest
    if not is_finite(0.0, gradient):
        return np.nan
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
