"""The budget simplex: amounts that are not negative and sum to the budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.compiled.kernel import kernel

# From a point to the value and the gradient there.
Objective = Callable[[Floats], tuple[float, Floats]]


# From a point to rough second derivatives, one for each coordinate. They affect the speed alone.
Curvature = Callable[[Floats], Floats]


class Stopping(NamedTuple):
    """When a solver stops."""

    tolerance: float
    max_iterations: int
    # Whether to shrink the tolerance for a function that the whole budget hardly moves.
    scaled: bool = True

    def met(self, gap: float, point: Floats, gradient: Floats) -> bool:
        sensitivity = dot(point, np.abs(gradient))
        wanted = self.tolerance * (min(1.0, 10 * sensitivity) if self.scaled else 1.0)
        return bool(gap <= max(wanted, _ROUNDING * sensitivity))


_ROUNDING = 1e-13


class Solution(NamedTuple):
    point: Floats
    value: float
    gap: float
    converged: bool


def gap(point: Floats, gradient: Floats) -> float:
    """For a convex function, a bound on how far its value at `point` is above its minimum on the simplex."""
    return dot(point, gradient - gradient.min())


def reach_from(curvature: Floats) -> Floats:
    """How far a unit of gradient should move each coordinate. A flat coordinate gets a long, finite reach."""
    steepest = curvature.max()
    return 1 / np.maximum(curvature, 1e-30 * steepest) if steepest > 0 else np.ones_like(curvature)


def descend(point: Floats, gradient: Floats, step: float, budget: float, reach: Floats) -> Floats:
    """A projected gradient step."""
    # A constant in the gradient makes no difference, but would cost digits. This one is zero at the optimum
    # wherever the amount is positive.
    return project(point - step * reach * (gradient - dot(point, gradient) / budget), budget, reach)


def squared_change(change: Floats, moved: Mask, reach: Floats) -> float:
    """The squared size of a change in the gradient, as felt along the face on which the point `moved`."""
    weights = reach * moved
    if not weights.any():
        return 0.0
    change = change - dot(change, weights) / weights.sum()
    return dot(change, change * weights)


def project(point: Floats, budget: float, reach: Floats) -> Floats:
    """The nearest point of the simplex, in the norm that weighs each square by 1 / reach."""
    nearest = np.empty_like(point)
    _project(point, budget, reach, nearest)
    return nearest


@kernel
def dot(left: Floats, right: Floats) -> float:
    """Not numpy's: BLAS would round differently for different numbers of threads."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def _project(point: Floats, budget: float, reach: Floats, nearest: Floats) -> None:
    # The answer is max(point - level * reach, 0). Newton's method finds the level from below, in few passes.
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
