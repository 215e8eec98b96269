"""Minimises a costly function mostly by way of a cheap sketch of it."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.simplex import Curvature, Objective, Solution, Stopping, dot, gap
from polya_cli.solvers.spectral import spectral_projected_gradient

_SKETCH_ITERATIONS = 200


def minimise_with_sketch(
    objective: Objective, sketch: Objective, start: Floats, budget: float, curvature: Curvature, stopping: Stopping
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
        point = spectral_projected_gradient(tilted, point, budget, curvature, rough).point
        value, gradient = objective(point)
        true_gap = gap(point, gradient)
        if stopping.met(true_gap, point, gradient):
            return Solution(point, value, true_gap, True)
        if true_gap > last_gap / 2:
            break
        tilt, last_gap = gradient - sketch(point)[1], true_gap
    return spectral_projected_gradient(objective, point, budget, curvature, stopping)
