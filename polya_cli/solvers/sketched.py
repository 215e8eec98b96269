"""Minimises a costly function mostly by way of a cheap sketch of it."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.simplex import Metric, Objective, Solution, Stopping, Watch, assessed, dot, never
from polya_cli.solvers.spectral import spectral_projected_gradient

_SKETCH_ITERATIONS = 200


def minimise_with_sketch(
    objective: Objective,
    sketch: Objective,
    start: Floats,
    budget: float,
    metric: Metric,
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Watch = never,
) -> Solution:
    """Each round minimises the sketch, tilted to have the true gradient at the last point.

    The value and the gap are always the true function's. If a round fails to halve the gap, the sketch is too
    poor, and the true function is minimised from there.
    """
    point, tilt, last_gap = start, np.zeros_like(start), np.inf

    def tilted(point: Floats) -> tuple[float, Floats]:
        value, gradient = sketch(point)
        return value + dot(tilt, point), gradient + tilt

    for _ in range(stopping.max_iterations):
        if last_gap == np.inf:
            rough = Stopping(max(1e-2, stopping.tolerance), min(_SKETCH_ITERATIONS, stopping.max_iterations))
        else:
            rough = rough._replace(tolerance=last_gap / 20, scaled=False)
        point = spectral_projected_gradient(tilted, point, budget, metric, rough, cap, watch).point
        value, gradient = objective(point)
        solution = assessed(point, value, gradient, stopping, cap)
        if solution.converged or watch(solution.gap):
            return solution
        if solution.gap > last_gap / 2:
            break
        tilt, last_gap = gradient - sketch(point)[1], solution.gap
    return spectral_projected_gradient(objective, point, budget, metric, stopping, cap, watch)
