"""Projected gradient steps in a diagonal metric. Each kernel fills arrays that its plain namesake makes.

Spectral projected gradient on the budget simplex, with a diagonal metric.

The search is three kernels that leave the evaluations to their caller, so a compiled loop can drive it as well:
`begin`, then `consider` each trial point's value, and `propose` a direction whenever the point has moved.

Minimises a costly function mostly by way of a cheap sketch of it.
"""

from typing import Any

import numpy as np

from polya_cli.compiled.simd import STACK, dot, kernel, pairwise_sum
from polya_cli.optimize.simplex import (
    Callback,
    Metric,
    Objective,
    Solution,
    Stopping,
    gap_at,
    marginal,
    never,
    project_into,
    solution_at,
    wanted_gap,
)
from polya_cli.utils.arrays import Floats, Mask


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


_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 40
# Progress has ended after this many evaluations in which neither the value nor the gap fell to speak of.
_PATIENCE = 2000

# What the search needs next.
EVALUATION, DIRECTION, NOTHING = range(3)
# The rows of its vectors.
POINT, TRIAL, BEST, _GRADIENT, _TARGET, _MOVED, _CHANGE, _REACH, _SPARE = range(9)
_STATE = np.dtype(
    [(name, float) for name in ("budget", "tolerance", "value", "gap", "best_value", "best_gap", "best_worth")]
    + [(name, float) for name in ("length", "threshold", "slope", "ceiling", "fraction")]
    + [(name, np.int64) for name in ("max_iterations", "scaled", "converged", "iteration", "backtracks", "learned")]
    + [("marked_value", float), ("marked_gap", float), ("idle", np.int64)]
    + [("recent_values", float, 10), ("short_steps", float, 3), ("stack", float, STACK)]
)


def new_search(size: int) -> tuple[Any, Floats]:
    """Room for a search: an array of one record, and its vectors."""
    return np.zeros(1, _STATE), np.empty((_SPARE + 1, size))


def spectral_projected_gradient(
    objective: Objective,
    start: Floats,
    budget: float,
    metric: Metric,
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Callback = never,
) -> Solution:
    states, vectors = new_search(len(start))
    state, vectors[TRIAL] = states[0], start
    begin(states, float(budget), float(stopping.tolerance), min(stopping.max_iterations, 2**62), stopping.scaled)
    while True:
        value, gradient = objective(vectors[TRIAL].copy())
        needs = consider(states, vectors, cap, float(value), np.ascontiguousarray(gradient))
        if needs == NOTHING or (needs == DIRECTION and watch(float(state["gap"]))):
            value, gap, worth = (float(state[name]) for name in ("best_value", "best_gap", "best_worth"))
            return Solution(vectors[BEST].copy(), value, gap, bool(state["converged"]), worth)
        if needs == DIRECTION:
            propose(states, vectors, cap, metric(vectors[POINT], vectors[_GRADIENT]))


@kernel
def begin(states: Any, budget: float, tolerance: float, max_iterations: int, scaled: bool) -> None:
    """The first trial point is the start."""
    state = states[0]
    state.budget, state.tolerance, state.max_iterations, state.scaled = budget, tolerance, max_iterations, scaled
    state.iteration, state.learned, state.length, state.threshold = 0, 0, 1.0, 0.5


@kernel
def consider(states: Any, vectors: Floats, cap: Floats | None, value: float, gradient: Floats) -> int:
    """Moves to the trial point if its value is safely below the recent ones. Otherwise backtracks."""
    state, point, trial, target = states[0], vectors[POINT], vectors[TRIAL], vectors[_TARGET]
    held, moved, change = vectors[_GRADIENT], vectors[_MOVED], vectors[_CHANGE]
    state.idle += 1
    if not state.iteration or value <= state.ceiling + _SUFFICIENT_DECREASE * state.fraction * state.slope:
        state.value = value
        for index in range(len(point)):
            moved[index], point[index] = trial[index] - point[index], trial[index]
        for index in range(len(point)):
            change[index], held[index] = gradient[index] - held[index], gradient[index]
        return _arrive(state, vectors, cap)
    state.backtracks += 1
    if state.backtracks == _MAX_BACKTRACKS:
        for index in range(len(point)):
            moved[index] = change[index] = 0.0
        return _arrive(state, vectors, cap)
    hessian = value - state.value - state.fraction * state.slope
    state.fraction *= min(max(-state.slope * state.fraction / (2 * hessian), 0.1), 0.5) if hessian > 0 else 0.5
    for index in range(len(point)):
        trial[index] = (1 - state.fraction) * point[index] + state.fraction * target[index]
        if cap is not None:
            trial[index] = min(trial[index], cap[index])
    return EVALUATION


@kernel
def _arrive(state: Any, vectors: Floats, cap: Floats | None) -> int:
    point, gradient, best = vectors[POINT], vectors[_GRADIENT], vectors[BEST]
    level, sensitivity = marginal(point, gradient, cap), 0.0
    for index in range(len(point)):
        sensitivity += point[index] * abs(gradient[index])
    state.gap = gap_at(point, gradient, cap, level)
    state.converged = state.gap <= wanted_gap(state.tolerance, state.scaled != 0, sensitivity)
    # The value may rise on the way, so the last point need not be the best.
    if state.converged or not state.iteration or state.value <= state.best_value:
        state.best_value, state.best_gap, state.best_worth = state.value, state.gap, 0.0 - level
        for index in range(len(point)):
            best[index] = point[index]
    state.recent_values[state.iteration % 10] = state.value
    if not state.iteration:
        state.marked_value, state.marked_gap, state.idle = state.value, state.gap, 0
    if state.gap < 0.9 * state.marked_gap:
        state.marked_gap, state.idle = state.gap, 0
    if state.value < state.marked_value - max(1e-3 * state.marked_gap, 1e-14 * abs(state.value)):
        state.marked_value, state.idle = state.value, 0
    is_over = state.converged or state.iteration == state.max_iterations or state.idle > _PATIENCE
    return NOTHING if is_over else DIRECTION


@kernel
def propose(states: Any, vectors: Floats, cap: Floats | None, curvature: Floats) -> None:
    state, point, gradient, target = states[0], vectors[POINT], vectors[_GRADIENT], vectors[_TARGET]
    trial, reach = vectors[TRIAL], vectors[_REACH]
    reach_into(curvature, reach)
    if state.iteration:
        _choose_length(state, vectors)
    descend_into(point, gradient, state.length, state.budget, reach, cap, vectors[_SPARE], target)
    slope, ceiling = 0.0, -np.inf
    for index in range(len(point)):
        slope += gradient[index] * (target[index] - point[index])
        trial[index] = target[index]
    state.iteration += 1
    for place in range(min(state.iteration, 10)):
        ceiling = max(ceiling, state.recent_values[place])
    state.slope, state.ceiling = min(slope, 0.0), ceiling + 1e-14 * abs(ceiling)
    state.fraction, state.backtracks = 1.0, 0


@kernel
def _choose_length(state: Any, vectors: Floats) -> None:
    """The long or the short Barzilai–Borwein step, by how far they disagree."""
    moved, change, reach, weights = vectors[_MOVED], vectors[_CHANGE], vectors[_REACH], vectors[_SPARE]
    for index in range(len(moved)):
        weights[index] = reach[index] * (moved[index] != 0)
    hessian = distance = 0.0
    for index in range(len(moved)):
        hessian += moved[index] * change[index]
        distance += moved[index] * (moved[index] / reach[index])
    stiffness = weighted_spread(change, weights, state.stack)
    if hessian <= 0 or stiffness <= 0:
        state.length = min(4 * state.length, 1e30)
        return
    long, short = distance / hessian, hessian / stiffness
    state.short_steps[state.learned % 3] = short
    state.learned += 1
    if short < state.threshold * long:
        for place in range(min(state.learned, 3)):
            short = min(short, state.short_steps[place])
        state.length, state.threshold = short, state.threshold * 0.9
    else:
        state.length, state.threshold = long, state.threshold * 1.1


_SKETCH_ITERATIONS = 200


def minimise_with_surrogate(
    objective: Objective,
    surrogate: Objective,
    start: Floats,
    budget: float,
    metric: Metric,
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Callback = never,
) -> Solution:
    """Each round minimises the sketch, tilted to have the true gradient at the last point.

    The value and the gap are always the true function's. If a round fails to halve the gap, the sketch is too
    poor, and the true function is minimised from there.
    """
    point, tilt, last_gap = start, np.zeros_like(start), np.inf

    def tilted(point: Floats) -> tuple[float, Floats]:
        value, gradient = surrogate(point)
        return value + dot(tilt, point), gradient + tilt

    for _ in range(stopping.max_iterations):
        if last_gap == np.inf:
            rough = Stopping(max(1e-2, stopping.tolerance), min(_SKETCH_ITERATIONS, stopping.max_iterations))
        else:
            rough = rough._replace(tolerance=last_gap / 20, scaled=False)
        point = spectral_projected_gradient(tilted, point, budget, metric, rough, cap, watch).point
        value, gradient = objective(point)
        solution = solution_at(point, value, gradient, stopping, cap)
        if solution.converged or watch(solution.gap):
            return solution
        if solution.gap > last_gap / 2:
            break
        tilt, last_gap = gradient - surrogate(point)[1], solution.gap
    return spectral_projected_gradient(objective, point, budget, metric, stopping, cap, watch)
