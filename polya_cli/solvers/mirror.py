"""A saddle point by steps that multiply each amount, so that none reaches zero unless its cap is zero."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.solvers.projection import project
from polya_cli.solvers.saddle import Pair, Payoff, Saddle, assess
from polya_cli.solvers.simplex import Stopping, Watch, dot, fitted, never

# No amount falls below this share of an even one, from where it can still come back.
_LEAST = 1e-14


def mirror_prox(
    payoff: Payoff, budgets: tuple[float, float], stopping: Stopping, cap: Floats, watch: Watch = never
) -> Saddle:
    """Extragradient in the geometry of entropy, with backtracking. The cap is the minimiser's."""
    caps = cap, np.full(len(cap), np.inf)

    def moved(points: Pair, slopes: Pair, step: float) -> Pair:
        first, second = map(_multiplied, points, (step * slope for slope in slopes), budgets, caps)
        return first, second

    points = fitted(np.sign(cap), budgets[0], cap), fitted(np.ones(len(cap)), budgets[1])
    best, slopes = assess(payoff, points, stopping, cap)
    step = 1 / max(np.abs(slopes).max(), 1e-300)
    for _ in range(stopping.max_iterations):
        if best.converged or watch(best.gap):
            break
        ahead = moved(points, slopes, step)
        slopes_ahead = assess(payoff, ahead, stopping, cap)[1]
        corrected = moved(points, slopes_ahead, step)
        if sum(map(_distance, ahead, corrected)) > 0.6 * sum(map(_distance, points, ahead)):
            step *= 0.7
            continue
        points, step = corrected, min(1.05 * step, 1e30)
        current, slopes = assess(payoff, points, stopping, cap)
        if current.converged or current.gap < best.gap:
            best = current
    return best


def _multiplied(point: Floats, fall: Floats, budget: float, cap: Floats) -> Floats:
    if not budget:
        return point
    factors = np.exp(np.clip(dot(point, fall) / budget - fall, -30, 30))
    scores = np.maximum(point * factors, _LEAST * budget / len(point))
    # From zero, and with the scores for reaches, the projection is the scores times a constant, up to the caps.
    return project(np.zeros_like(point), budget, scores, cap)


def _distance(one: Floats, other: Floats) -> float:
    """Close to the relative entropy, and free of its cancellation."""
    return dot(one - other, (one - other) / np.maximum(one + other, 1e-300))
