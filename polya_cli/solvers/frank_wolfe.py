"""Frank–Wolfe with a line search: the study's solver."""

from functools import cache

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.simplex import Objective, Solution, Stopping, dot, gap


def frank_wolfe(objective: Objective, start: Floats, budget: float, stopping: Stopping) -> Solution:
    point = start
    value, gradient = objective(point)
    for _ in range(stopping.max_iterations):
        if stopping.met(gap(point, gradient), point, gradient):
            break
        corner = np.zeros_like(point)
        corner[gradient.argmin()] = budget
        point = _lowest_between(objective, point, gradient, corner)
        value, gradient = objective(point)
    final_gap = gap(point, gradient)
    return Solution(point, value, final_gap, stopping.met(final_gap, point, gradient))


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
