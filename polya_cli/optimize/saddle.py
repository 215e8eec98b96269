"""Saddle points of a convex-concave function on two budget simplices.

A saddle point by steps that multiply each amount, so that none reaches zero unless its cap is zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.optimize.simplex import Callback, Stopping, dot, gap, never, project, scale_to_budget
from polya_cli.optimize.spg import descend, reach_from, squared_change
from polya_cli.utils.arrays import Floats

Pair = tuple[Floats, Floats]
# From (the minimiser's point, the maximiser's) to the value and the gradient by each.
Payoff = Callable[[Floats, Floats], tuple[float, Floats, Floats]]


class Saddle(NamedTuple):
    minimiser: Floats
    maximiser: Floats
    value: float
    # The two players' gaps, summed: neither gains more than this by changing its own point.
    gap: float
    converged: bool


def assess(payoff: Payoff, points: Pair, stopping: Stopping, cap: Floats | None = None) -> tuple[Saddle, Pair]:
    """How good `points` are, and the gradients of what each player minimises."""
    value, by_minimiser, by_maximiser = payoff(*points)
    slopes = np.ascontiguousarray(by_minimiser), -by_maximiser
    total_gap = gap(points[0], slopes[0], cap) + gap(points[1], slopes[1])
    converged = stopping.met(total_gap, np.concatenate(points), np.concatenate(slopes))
    return Saddle(*points, value, total_gap, converged), slopes


def extragradient(
    payoff: Payoff,
    start: Pair,
    budgets: tuple[float, float],
    curvature: Callable[[Floats, Floats], Pair],
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Callback = never,
) -> Saddle:
    """Extragradient with backtracking, in a diagonal metric. The cap is the minimiser's."""
    points, step = start, 1.0
    best, slopes = assess(payoff, points, stopping, cap)
    for _ in range(stopping.max_iterations):
        if best.converged or watch(best.gap):
            break
        low, high = curvature(*points)
        reaches = reach_from(low), reach_from(high)
        while True:
            ahead = _move(points, slopes, step, budgets, reaches, cap)
            _, slopes_ahead = assess(payoff, ahead, stopping, cap)
            corrected = _move(points, slopes_ahead, step, budgets, reaches, cap)
            longest = 0.9 * _safe_step(points, ahead, corrected, slopes, slopes_ahead, reaches, cap)
            if step <= longest:
                break
            step = min(0.7 * step, longest)
        points = corrected
        current, slopes = assess(payoff, points, stopping, cap)
        if current.converged or current.gap < best.gap:
            best = current
        step = min(max(step, min(1.15 * step, 0.9 * longest)), 1e30)
    return best


def _move(
    points: Pair, slopes: Pair, step: float, budgets: tuple[float, float], reaches: Pair, cap: Floats | None
) -> Pair:
    first, second = (
        descend(point, slope, step, budget, reach, most) if budget else point
        for point, slope, budget, reach, most in zip(points, slopes, budgets, reaches, (cap, None), strict=True)
    )
    return first, second


def _safe_step(
    points: Pair, ahead: Pair, corrected: Pair, slopes: Pair, slopes_ahead: Pair, reaches: Pair, cap: Floats | None
) -> float:
    """The inverse of the gradients' Lipschitz constant, as seen between two points."""
    distance = change = 0.0
    for player, reach in enumerate(reaches):
        moved = ahead[player] - points[player]
        distance += dot(moved, moved / reach)
        in_play = (ahead[player] > 0) | (corrected[player] > 0)
        if player == 0 and cap is not None:
            in_play &= (ahead[0] < cap) | (corrected[0] < cap)
        change += squared_change(slopes_ahead[player] - slopes[player], in_play, reach)
    return math.sqrt(distance / change) if change > 0 and distance > 0 else math.inf


def shared_proportions(
    payoff: Payoff, size: int, budgets: tuple[float, float], stopping: Stopping, watch: Callback = never
) -> Saddle:
    """The saddle point of a game in which both players use the same proportions.

    The payoff must fall in each of the minimiser's amounts. Each proportion is multiplied by how hard it pulls,
    relative to the mean, so none ever reaches zero. Momentum, dropped whenever it points uphill, cuts the
    rounds by a factor of four to ten.
    """
    proportions, momentum, streak = np.full(size, 1 / size), np.zeros(size), 0
    best = None
    for _ in range(stopping.max_iterations + 1):
        current, slopes = assess(payoff, (budgets[0] * proportions, budgets[1] * proportions), stopping)
        if best is None or current.converged or current.gap < best.gap:
            best = current
        if best.converged or watch(best.gap):
            break
        pull = np.log(np.maximum(slopes[0] / dot(slopes[0], proportions), 1e-3))
        streak = streak + 1 if dot(pull * proportions, momentum) >= 0 else 1
        momentum = (streak - 1) / (streak + 2) * momentum + pull
        proportions = np.maximum(proportions * np.exp(np.minimum(momentum, 5.0)), 1e-14 / size)
        proportions /= proportions.sum()
    assert best is not None
    return best


# No amount falls below this share of an even one, from where it can still come back.
_LEAST = 1e-14


def mirror_prox(
    payoff: Payoff, budgets: tuple[float, float], stopping: Stopping, cap: Floats, watch: Callback = never
) -> Saddle:
    """Extragradient in the geometry of entropy, with backtracking. The cap is the minimiser's."""
    caps = cap, np.full(len(cap), np.inf)

    def moved(points: Pair, slopes: Pair, step: float) -> Pair:
        first, second = map(_multiplied, points, (step * slope for slope in slopes), budgets, caps)
        return first, second

    points = scale_to_budget(np.sign(cap), budgets[0], cap), scale_to_budget(np.ones(len(cap)), budgets[1])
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
