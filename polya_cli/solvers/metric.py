"""Projected gradient steps in a diagonal metric. Each kernel fills arrays that its plain namesake makes."""

import numpy as np

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.sums import STACK, dot, pairwise_sum
from polya_cli.solvers.projection import project_into


def reach_from(curvature: Floats) -> Floats:
    """How far a unit of gradient should move each coordinate. A flat coordinate gets a long, finite reach."""
    reach = np.empty_like(curvature)
    reach_into(curvature, reach)
    return reach


def descend(point: Floats, gradient: Floats, step: float, budget: float, reach: Floats, cap: Floats | None) -> Floats:
    target = np.empty_like(point)
    descend_into(point, gradient, float(step), float(budget), reach, cap, np.empty_like(point), target)
    return target


def squared_change(change: Floats, moved: Mask, reach: Floats) -> float:
    """The squared size of a change in the gradient, as felt along the face on which the point `moved`."""
    return weighted_spread(change, reach * moved, np.empty(STACK))


@kernel
def reach_into(curvature: Floats, reach: Floats) -> None:
    steepest = 0.0
    for index in range(len(reach)):
        steepest = max(steepest, curvature[index])
    for index in range(len(reach)):
        reach[index] = 1 / max(curvature[index], 1e-30 * steepest) if steepest > 0 else 1.0


@kernel
def descend_into(
    point: Floats,
    gradient: Floats,
    step: float,
    budget: float,
    reach: Floats,
    cap: Floats | None,
    spare: Floats,
    target: Floats,
) -> None:
    # A constant in the gradient makes no difference, but would cost digits. This one is zero at the optimum
    # wherever the amount is between its bounds.
    centre = dot(point, gradient) / budget
    if cap is not None:
        pull = mass = 0.0
        for index in range(len(point)):
            free = point[index] * (point[index] < cap[index])
            pull, mass = pull + free * gradient[index], mass + free
        centre = pull / mass if mass else centre
    for index in range(len(point)):
        spare[index] = point[index] - step * reach[index] * (gradient[index] - centre)
    project_into(spare, budget, reach, cap, target)


@kernel
def weighted_spread(values: Floats, weights: Floats, stack: Floats) -> float:
    """The weighted sum of squares about the weighted mean."""
    mass = pairwise_sum(weights, stack)
    if not mass:
        return 0.0
    mean, total = dot(values, weights) / mass, 0.0
    for index in range(len(values)):
        total += (values[index] - mean) * ((values[index] - mean) * weights[index])
    return total
