"""Rounds an optimum to whole balls, and then moves single balls while that helps."""

from itertools import product

import numpy as np

from polya_cli.model.budget import Budget, by_falling
from polya_cli.optimize.simplex import Curvature, Objective
from polya_cli.utils.arrays import Floats, Ints, Mask

# Each round tries the moves between this many of the best givers and takers.
_CANDIDATES = 3
MOVES = 150


def round_to_whole(amounts: Floats, cap: Floats, guards: Mask) -> Floats:
    """By largest remainder. Each of the `guards` gets at least one ball."""
    rest, left = np.maximum(amounts - guards, 0), round(amounts.sum()) - guards.sum()
    if left <= 0:
        return guards.astype(float)
    return guards + Budget(left, len(cap), cap=cap - guards, whole=True).project(
        rest * (left / rest.sum()) if guards.any() else rest
    )


def improve_by_moves(
    objective: Objective, curvature: Curvature, balls: Floats, cap: Floats, guards: Mask, moves: int
) -> Floats:
    """Tries at most so many `moves`."""
    value, gradient = objective(balls)
    while moves > 0:
        hessian = curvature(balls) / 2
        givers, takers = _best(gradient - hessian, balls > guards), _best(-gradient - hessian, balls < cap)
        for giver, taker in product(givers, takers):
            # In a convex function, a move that starts uphill never comes down.
            if gradient[taker] >= gradient[giver]:
                continue
            moved, moves = balls.copy(), moves - 1
            moved[[giver, taker]] += -1, 1
            new_value, new_gradient = objective(moved)
            if new_value < value * (1 - 1e-12):
                balls, value, gradient = moved, new_value, new_gradient
                break
        else:
            break
    return balls


def next_ball_worth(objective: Objective, balls: Floats, cap: Floats) -> float:
    value, gradient = objective(balls)
    nodes = np.arange(len(balls))
    return max([0.0, *(value - objective(balls + (nodes == node))[0] for node in _best(-gradient, balls < cap))])


def _best(scores: Floats, allowed: Mask) -> Ints:
    nodes = np.flatnonzero(allowed)
    return nodes[by_falling(scores[nodes])[:_CANDIDATES]]
