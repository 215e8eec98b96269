"""A saddle point by Barzilai–Borwein steps that both players take at once.

Where each player's gradient depends mostly on its own point, as in the curing game, this takes about a tenth of the
evaluations that extragradient does. Nothing proves that it converges, so extragradient takes over if it stalls.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from polya_cli.optimize.saddle import Pair, Payoff, Saddle, extragradient
from polya_cli.optimize.simplex import Callback, Stopping, dot, gap, is_finite, never
from polya_cli.optimize.spg import descend, scaling_from, squared_change
from polya_cli.utils.arrays import Floats

# The steps have stalled after this many iterations that did not take a tenth off the gap.
_PATIENCE = 40


def spectral_saddle(
    payoff: Payoff,
    start: Pair,
    budgets: tuple[float, float],
    curvature: Callable[[Floats, Floats], Pair],
    stopping: Stopping,
    cap: Floats | None = None,
    callback: Callback = never,
) -> Saddle:
    """Find a saddle point. The arguments are those of `extragradient`."""
    points, caps, lengths = start, (cap, None), _StepLengths()
    best, progress_gap, progress_iteration = Saddle(*start, math.nan, math.inf, False), math.inf, 0
    for iteration in range(stopping.max_iterations + 1):
        value, by_minimiser, by_maximiser = payoff(*points)
        gradients = np.ascontiguousarray(by_minimiser), -by_maximiser
        if not all(is_finite(float(value), gradient) for gradient in gradients):
            break
        found = sum(map(gap, points, gradients, caps))
        converged = stopping.met(found, np.concatenate(points), np.concatenate(gradients))
        if converged or found < best.gap:
            best = Saddle(*points, value, found, converged)
        if converged or iteration == stopping.max_iterations or callback(best.gap):
            return best
        if found < 0.9 * progress_gap:
            progress_gap, progress_iteration = found, iteration
        elif iteration > progress_iteration + _PATIENCE:
            break
        low, high = map(scaling_from, curvature(*points))
        length = lengths.after(points, gradients, (low, high))
        first, second = (
            descend(point, gradient, length, budget, scaling, most) if budget else point
            for point, gradient, budget, scaling, most in zip(
                points, gradients, budgets, (low, high), caps, strict=True
            )
        )
        points = first, second
    remaining = stopping._replace(max_iterations=stopping.max_iterations - iteration)
    return extragradient(payoff, (best.minimiser, best.maximiser), budgets, curvature, remaining, cap, callback)


class _StepLengths:
    """Chooses between the long and the short Barzilai–Borwein step, by how far they disagree."""

    def __init__(self) -> None:
        self._last: tuple[Pair, Pair] | None = None
        self._length, self._threshold, self._short_steps = 1.0, 0.5, deque[float](maxlen=3)

    def after(self, points: Pair, gradients: Pair, scalings: Pair) -> float:
        """Return the length of the step from `points`, judged by the step that led there."""
        curvature = distance = squared = 0.0
        if self._last:
            for player, scaling in enumerate(scalings):
                moved, change = points[player] - self._last[0][player], gradients[player] - self._last[1][player]
                curvature += dot(moved, change)
                distance += dot(moved, moved / scaling)
                squared += squared_change(change, moved != 0, scaling)
        self._last = points, gradients
        if curvature > 0 and squared > 0:
            long, short = distance / curvature, curvature / squared
            self._short_steps.append(short)
            if short < self._threshold * long:
                self._length, self._threshold = min(self._short_steps), self._threshold * 0.9
            else:
                self._length, self._threshold = min(long, 1e30), self._threshold * 1.1
        return self._length
