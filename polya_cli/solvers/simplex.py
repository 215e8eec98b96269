"""The budget simplex: amounts that are not negative and sum to the budget. A `cap` bounds each from above."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.sums import dot as dot
from polya_cli.solvers.projection import project

# From a point to the value and the gradient there.
Objective = Callable[[Floats], tuple[float, Floats]]
# From a point to rough second derivatives, one for each coordinate. They affect the speed alone.
Curvature = Callable[[Floats], Floats]
# The same, from a point and its gradient.
Metric = Callable[[Floats, Floats], Floats]
# Is shown the gap at each iteration, and answers whether to give up.
Watch = Callable[[float], bool]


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


def assessed(point: Floats, value: float, gradient: Floats, stopping: Stopping, cap: Floats | None = None) -> Solution:
    found = gap(point, gradient, cap)
    worth = -marginal(point, gradient, cap)
    return Solution(point, float(value), found, stopping.met(found, point, gradient), worth + 0.0)


def gap(point: Floats, gradient: Floats, cap: Floats | None = None) -> float:
    """For a convex function, a bound on how far its value at `point` is above its minimum."""
    return gap_at(point, gradient, cap, marginal(point, gradient, cap))


def fitted(amounts: Floats, budget: float, cap: Floats | None = None) -> Floats:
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
