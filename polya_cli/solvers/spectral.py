"""Spectral projected gradient on the budget simplex, with a diagonal metric."""

from collections import deque

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.simplex import (
    Curvature,
    Objective,
    Solution,
    Stopping,
    descend,
    dot,
    gap,
    reach_from,
    squared_change,
)

_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 40


def spectral_projected_gradient(
    objective: Objective, start: Floats, budget: float, curvature: Curvature, stopping: Stopping
) -> Solution:
    point = start
    value, gradient = objective(point)
    best = Solution(point, value, gap(point, gradient), False)
    recent_values = deque([value], maxlen=10)
    steps = _StepRule()
    moved = gradient_change = None
    for iteration in range(stopping.max_iterations + 1):
        current_gap = gap(point, gradient)
        if stopping.met(current_gap, point, gradient):
            return Solution(point, value, current_gap, True)
        # The value may rise on the way, so the last point need not be the best.
        if value <= best.value:
            best = Solution(point, value, current_gap, False)
        if iteration == stopping.max_iterations:
            break
        reach = reach_from(curvature(point))
        if moved is not None and gradient_change is not None:
            steps.learn(moved, gradient_change, reach)
        target = descend(point, gradient, steps.length, budget, reach)
        new_point, value, new_gradient = _search(objective, point, value, gradient, target, max(recent_values))
        moved, gradient_change = new_point - point, new_gradient - gradient
        point, gradient = new_point, new_gradient
        recent_values.append(value)
    return best


def _search(
    objective: Objective, point: Floats, value: float, gradient: Floats, target: Floats, ceiling: float
) -> tuple[Floats, float, Floats]:
    """Backtracks from `target` towards `point` until the value is safely below the recent `ceiling`."""
    slope = min(dot(gradient, target - point), 0.0)
    ceiling += 1e-14 * abs(ceiling)
    fraction, trial = 1.0, target
    for _ in range(_MAX_BACKTRACKS):
        trial_value, trial_gradient = objective(trial)
        if trial_value <= ceiling + _SUFFICIENT_DECREASE * fraction * slope:
            return trial, trial_value, trial_gradient
        bend = trial_value - value - fraction * slope
        fraction *= min(max(-slope * fraction / (2 * bend), 0.1), 0.5) if bend > 0 else 0.5
        trial = (1 - fraction) * point + fraction * target
    return point, value, gradient


class _StepRule:
    """Chooses between the long and the short Barzilai–Borwein step, by how far they disagree."""

    def __init__(self) -> None:
        self.length = 1.0
        self._threshold = 0.5
        self._short_steps: deque[float] = deque(maxlen=3)

    def learn(self, moved: Floats, gradient_change: Floats, reach: Floats) -> None:
        bend = dot(moved, gradient_change)
        stiffness = squared_change(gradient_change, moved != 0, reach)
        if bend <= 0 or stiffness <= 0:
            self.length = min(4 * self.length, 1e30)
            return
        long, short = dot(moved, moved / reach) / bend, bend / stiffness
        self._short_steps.append(short)
        if short < self._threshold * long:
            self.length, self._threshold = min(self._short_steps), self._threshold * 0.9
        else:
            self.length, self._threshold = long, self._threshold * 1.1
