"""Frank–Wolfe with a line search: the study's solver."""

from functools import cache

import numpy as np

from polya_cli.optimize.simplex import Callback, Objective, Solution, Stopping, dot, gap, never, solution_at
from polya_cli.utils.arrays import Floats


def frank_wolfe(
    objective: Objective,
    start: Floats,
    budget: float,
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Callback = never,
) -> Solution:
    point = start
    value, gradient = objective(point)
    for _ in range(stopping.max_iterations):
        current_gap = gap(point, gradient, cap)
        if stopping.met(current_gap, point, gradient) or watch(current_gap):
            break
        point = _lowest_between(objective, point, gradient, best_corner(gradient, budget, cap))
        point = point if cap is None else np.minimum(point, cap)
        value, gradient = objective(point)
    return solution_at(point, value, gradient, stopping, cap)


def best_corner(gradient: Floats, budget: float, cap: Floats | None) -> Floats:
    """Fills the nodes in order of rising gradient until the budget is spent."""
    corner = np.zeros_like(gradient)
    if cap is None:
        corner[gradient.argmin()] = budget
    else:
        order = np.argsort(gradient, kind="stable")
        spent_before = np.append(0.0, np.cumsum(cap[order])[:-1])
        corner[order] = np.clip(budget - spent_before, 0.0, cap[order])
    return corner


def _lowest_between(objective: Objective, point: Floats, gradient: Floats, corner: Floats) -> Floats:
    from scipy.optimize import brentq

    def along(fraction: float) -> Floats:
        return (1 - fraction) * point + fraction * corner

    @cache  # brentq asks for both ends again.
    def slope(fraction: float) -> float:
        return dot(objective(along(fraction))[1] if fraction else gradient, corner - point)

    if slope(1.0) <= 0:
        return corner
    if slope(0.0) >= 0:
        return point
    return along(brentq(slope, 0.0, 1.0, xtol=1e-18, rtol=1e-3, disp=False))
