"""Spectral projected gradient on the budget simplex, with a diagonal scaling and a nonmonotone line search.

The search is three kernels that leave the evaluations to their caller, so a compiled loop can drive it as well:
`begin`, then `consider` each trial point's value, and `propose` a direction whenever the point has moved.
Every array is (nodes,) unless it says otherwise.
"""

from typing import Any

import numpy as np

from polya_cli.compiled.simd import dot, kernel
from polya_cli.optimize.simplex import (
    Callback,
    Metric,
    Objective,
    Solution,
    Stopping,
    gap_at,
    is_finite,
    marginal,
    never,
    project_into,
    solution_at,
    wanted_gap,
)
from polya_cli.utils.arrays import Floats, Mask


def scaling_from(curvature: Floats) -> Floats:
    """Return the inverse of the curvature, which scales a gradient step. A flat coordinate gets a large, finite one."""
    scaling = np.empty_like(curvature)
    _scaling_into(curvature, scaling)
    return scaling


def descend(point: Floats, gradient: Floats, step: float, budget: float, scaling: Floats, cap: Floats | None) -> Floats:
    """Return the projection of a scaled gradient step."""
    target = np.empty_like(point)
    _descend_into(point, gradient, float(step), float(budget), scaling, cap, np.empty_like(point), target)
    return target


def squared_change(change: Floats, moved: Mask, scaling: Floats) -> float:
    """Return the squared norm of a change in the gradient, within the face of the coordinates that `moved`."""
    return _weighted_variation(change, scaling * moved)


@kernel
def _scaling_into(curvature: Floats, scaling: Floats) -> None:
    steepest = 0.0
    for index in range(len(scaling)):
        steepest = max(steepest, curvature[index])
    for index in range(len(scaling)):
        scaling[index] = 1 / max(curvature[index], 1e-30 * steepest) if steepest > 0 else 1.0


@kernel
def _descend_into(
    point: Floats,
    gradient: Floats,
    step: float,
    budget: float,
    scaling: Floats,
    cap: Floats | None,
    spare: Floats,
    target: Floats,
) -> None:
    # A constant in the gradient makes no difference, but would cost digits. This one is zero at the optimum
    # wherever the amount is between its bounds.
    centre = dot(point, gradient) / budget
    if cap is not None:
        weighted = mass = 0.0
        for index in range(len(point)):
            free = point[index] * (point[index] < cap[index])
            weighted, mass = weighted + free * gradient[index], mass + free
        centre = weighted / mass if mass else centre
    for index in range(len(point)):
        spare[index] = point[index] - step * scaling[index] * (gradient[index] - centre)
    project_into(spare, budget, scaling, cap, target)


@kernel
def _weighted_variation(values: Floats, weights: Floats) -> float:
    """The weighted sum of squares about the weighted mean."""
    mass = 0.0
    for index in range(len(weights)):
        mass += weights[index]
    if not mass:
        return 0.0
    mean, total = dot(values, weights) / mass, 0.0
    for index in range(len(values)):
        total += (values[index] - mean) * ((values[index] - mean) * weights[index])
    return total


_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 40
# The search ends after this many evaluations in which neither the value nor the gap has fallen noticeably.
_PATIENCE = 2000

# What the search needs next.
EVALUATION, DIRECTION, NOTHING = range(3)
# The rows of its vectors.
POINT, TRIAL, BEST, _GRADIENT, _TARGET, _MOVED, _CHANGE, _SCALING, _SPARE = range(9)
_STATE = np.dtype(
    [(name, float) for name in ("budget", "tolerance", "value", "gap", "best_value", "best_gap", "best_worth")]
    + [(name, float) for name in ("length", "threshold", "slope", "reference", "fraction")]
    + [
        (name, np.int64)
        for name in ("max_iterations", "scaled", "converged", "iteration", "backtracks", "step_estimates")
    ]
    + [("progress_value", float), ("progress_gap", float), ("idle", np.int64)]
    + [("recent_values", float, 10), ("short_steps", float, 3)]
)


def new_search(size: int) -> tuple[Any, Floats]:
    """Return the memory for one search: an array of one record, and its vectors, (9, size)."""
    return np.zeros(1, _STATE), np.empty((_SPARE + 1, size))


def spectral_projected_gradient(
    objective: Objective,
    start: Floats,
    budget: float,
    metric: Metric,
    stopping: Stopping,
    cap: Floats | None = None,
    callback: Callback = never,
) -> Solution:
    """Minimise from `start`, which must spend the budget within the cap.

    It backs away from a point where the value or gradient is not finite. If it cannot, it ends as not converged.
    """
    states, vectors = new_search(len(start))
    state, vectors[TRIAL] = states[0], start
    begin(states, float(budget), float(stopping.tolerance), min(stopping.max_iterations, 2**62), stopping.scaled)
    while True:
        value, gradient = objective(vectors[TRIAL].copy())
        needs = consider(states, vectors, cap, float(value), np.ascontiguousarray(gradient))
        if needs == NOTHING or (needs == DIRECTION and callback(float(state["gap"]))):
            value, gap, worth = (float(state[name]) for name in ("best_value", "best_gap", "best_worth"))
            return Solution(vectors[BEST].copy(), value, gap, bool(state["converged"]), worth)
        if needs == DIRECTION:
            propose(states, vectors, cap, metric(vectors[POINT], vectors[_GRADIENT]))


@kernel
def begin(states: Any, budget: float, tolerance: float, max_iterations: int, scaled: bool) -> None:
    """Begin a search, whose start the caller puts in `vectors[TRIAL]`."""
    state = states[0]
    state.budget, state.tolerance, state.max_iterations, state.scaled = budget, tolerance, max_iterations, scaled
    state.iteration, state.step_estimates, state.length, state.threshold = 0, 0, 1.0, 0.5


@kernel
def consider(states: Any, vectors: Floats, cap: Floats | None, value: float, gradient: Floats) -> int:
    """Move to the trial point if its value is safely below the recent ones, or else backtrack.

    Return what the search needs next. After NOTHING, the answer is `vectors[BEST]`.
    """
    state, point, trial, target = states[0], vectors[POINT], vectors[TRIAL], vectors[_TARGET]
    last_gradient, moved, change = vectors[_GRADIENT], vectors[_MOVED], vectors[_CHANGE]
    state.idle += 1
    finite = is_finite(value, gradient)
    if not (finite or state.iteration):
        state.best_value, state.best_gap, state.best_worth, state.converged = value, np.inf, 0.0, False
        for index in range(len(point)):
            vectors[BEST, index] = trial[index]
        return NOTHING
    highest = state.reference + _SUFFICIENT_DECREASE * state.fraction * state.slope
    if not state.iteration or (finite and value <= highest):
        state.value = value
        for index in range(len(point)):
            moved[index], point[index] = trial[index] - point[index], trial[index]
        for index in range(len(point)):
            change[index], last_gradient[index] = gradient[index] - last_gradient[index], gradient[index]
        return _accept(state, vectors, cap)
    state.backtracks += 1
    if state.backtracks == _MAX_BACKTRACKS:
        if not finite:
            return NOTHING
        for index in range(len(point)):
            moved[index] = change[index] = 0.0
        return _accept(state, vectors, cap)
    curvature = value - state.value - state.fraction * state.slope
    state.fraction *= min(max(-state.slope * state.fraction / (2 * curvature), 0.1), 0.5) if curvature > 0 else 0.5
    for index in range(len(point)):
        trial[index] = (1 - state.fraction) * point[index] + state.fraction * target[index]
        if cap is not None:
            trial[index] = min(trial[index], cap[index])
    return EVALUATION


@kernel
def _accept(state: Any, vectors: Floats, cap: Floats | None) -> int:
    point, gradient, best = vectors[POINT], vectors[_GRADIENT], vectors[BEST]
    level, sensitivity = marginal(point, gradient, cap), 0.0
    for index in range(len(point)):
        sensitivity += point[index] * abs(gradient[index])
    state.gap = gap_at(point, gradient, cap, level)
    state.converged = state.gap < np.inf and state.gap <= wanted_gap(state.tolerance, state.scaled != 0, sensitivity)
    # The value may rise on the way, so the last point need not be the best.
    if state.converged or not state.iteration or state.value <= state.best_value:
        state.best_value, state.best_gap, state.best_worth = state.value, state.gap, 0.0 - level
        for index in range(len(point)):
            best[index] = point[index]
    state.recent_values[state.iteration % 10] = state.value
    if not state.iteration:
        state.progress_value, state.progress_gap, state.idle = state.value, state.gap, 0
    if state.gap < 0.9 * state.progress_gap:
        state.progress_gap, state.idle = state.gap, 0
    if state.value < state.progress_value - max(1e-3 * state.progress_gap, 1e-14 * abs(state.value)):
        state.progress_value, state.idle = state.value, 0
    is_over = state.converged or state.iteration == state.max_iterations or state.idle > _PATIENCE
    return NOTHING if is_over else DIRECTION


@kernel
def propose(states: Any, vectors: Floats, cap: Floats | None, curvature: Floats) -> None:
    """Put the next trial point in `vectors[TRIAL]`, given rough second derivatives at `vectors[POINT]`."""
    state, point, gradient, target = states[0], vectors[POINT], vectors[_GRADIENT], vectors[_TARGET]
    trial, scaling = vectors[TRIAL], vectors[_SCALING]
    _scaling_into(curvature, scaling)
    if state.iteration:
        _choose_length(state, vectors)
    _descend_into(point, gradient, state.length, state.budget, scaling, cap, vectors[_SPARE], target)
    slope, reference = 0.0, -np.inf
    for index in range(len(point)):
        slope += gradient[index] * (target[index] - point[index])
        trial[index] = target[index]
    state.iteration += 1
    for place in range(min(state.iteration, 10)):
        reference = max(reference, state.recent_values[place])
    state.slope, state.reference = min(slope, 0.0), reference + 1e-14 * abs(reference)
    state.fraction, state.backtracks = 1.0, 0


@kernel
def _choose_length(state: Any, vectors: Floats) -> None:
    """Take the short Barzilai–Borwein step if it is far below the long one, and otherwise the long one."""
    moved, change, scaling, weights = vectors[_MOVED], vectors[_CHANGE], vectors[_SCALING], vectors[_SPARE]
    for index in range(len(moved)):
        weights[index] = scaling[index] * (moved[index] != 0)
    curvature = distance = 0.0
    for index in range(len(moved)):
        curvature += moved[index] * change[index]
        distance += moved[index] * (moved[index] / scaling[index])
    squared = _weighted_variation(change, weights)
    if curvature <= 0 or squared <= 0:
        state.length = min(4 * state.length, 1e30)
        return
    long, short = distance / curvature, curvature / squared
    state.short_steps[state.step_estimates % 3] = short
    state.step_estimates += 1
    if short < state.threshold * long:
        for place in range(min(state.step_estimates, 3)):
            short = min(short, state.short_steps[place])
        state.length, state.threshold = short, state.threshold * 0.9
    else:
        state.length, state.threshold = long, state.threshold * 1.1


_SURROGATE_ITERATIONS = 200


def minimise_with_surrogate(
    objective: Objective,
    surrogate: Objective,
    start: Floats,
    budget: float,
    metric: Metric,
    stopping: Stopping,
    cap: Floats | None = None,
    callback: Callback = never,
) -> Solution:
    """Minimise a costly function mostly by way of a cheap surrogate.

    Each round minimises the surrogate plus a linear term that gives it the true gradient at the last point. If a
    round fails to halve the gap, the true function is minimised from there. The value and gap are the true function's.
    """
    point, correction, last_gap = start, np.zeros_like(start), np.inf

    def corrected(point: Floats) -> tuple[float, Floats]:
        value, gradient = surrogate(point)
        return value + dot(correction, point), gradient + correction

    for _ in range(stopping.max_iterations):
        if last_gap == np.inf:
            rough = Stopping(max(1e-2, stopping.tolerance), min(_SURROGATE_ITERATIONS, stopping.max_iterations))
        else:
            rough = rough._replace(tolerance=last_gap / 20, scaled=False)
        point = spectral_projected_gradient(corrected, point, budget, metric, rough, cap, callback).point
        value, gradient = objective(point)
        solution = solution_at(point, value, gradient, stopping, cap)
        if solution.gap == np.inf:
            point = start
            break
        if solution.converged or callback(solution.gap):
            return solution
        if not solution.gap < last_gap / 2:
            break
        correction, last_gap = gradient - surrogate(point)[1], solution.gap
    return spectral_projected_gradient(objective, point, budget, metric, stopping, cap, callback)
