"""A primal-dual interior-point method, for a function whose second derivatives are roughly MᵀDM.

On a path or a grid, some patterns of amounts hardly change any super urn. Gradient steps crawl along them, and
Newton steps, even with rough second derivatives, do not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.solvers.simplex import Objective, Solution, Stopping, Watch, assessed, dot, fitted, never
from polya_cli.solvers.skyline import Skyline

# It gives up after this many steps that find no smaller gap.
_PATIENCE = 15
# An amount this near a bound, as a share of an even amount, is put on it.
_SPECK = 1e-9


class Bend(NamedTuple):
    matrix: csr_array
    # From a point to the diagonal of D.
    inner: Callable[[Floats], Floats]


class Newton(NamedTuple):
    """What the steps need, for the nodes that may get anything."""

    bend: Bend
    nodes: Ints
    skyline: Skyline

    @classmethod
    def if_it_fits(cls, bend: Bend, cap: Floats | None) -> "Newton | None":
        nodes = np.arange(bend.matrix.shape[1]) if cap is None else np.flatnonzero(cap)
        skyline = Skyline.if_it_fits(csr_array(bend.matrix[:, nodes]))
        return cls(bend, nodes, skyline) if skyline else None


def interior_point(
    objective: Objective,
    start: Solution,
    budget: float,
    newton: Newton,
    stopping: Stopping,
    cap: Floats | None = None,
    watch: Watch = never,
) -> Solution:
    """Never worse than `start`, by the gap."""
    bend, nodes, skyline = newton
    # With a cap of twice the budget for none, every amount has two bounds.
    most = np.full(len(nodes), 2 * budget) if cap is None else np.minimum(cap[nodes], 2 * budget)
    if most.sum() <= budget * (1 + 1e-9):
        return start
    amounts = 0.9 * start.point[nodes] + 0.1 * most * (budget / most.sum())
    slacks, best, idle, scale, last = np.stack([amounts, most - amounts]), start, 0, 1.0, None
    prices = start.gap / len(nodes) / slacks
    for _ in range(stopping.max_iterations):
        point = _placed(slacks, budget, nodes, len(start.point), cap)
        value, gradient = objective(point)
        current = assessed(point, value, gradient, stopping, cap)
        best, idle = (current, 0) if current.converged or current.gap < best.gap else (best, idle + 1)
        if best.converged or idle > _PATIENCE or watch(current.gap):
            break
        inner = bend.inner(point)
        if last:
            # The rough second derivatives are scaled to agree with the change in the gradient.
            moved, change = bend.matrix @ (point - last[0]), dot(point - last[0], gradient - last[1])
            scale = float(np.clip(change / max(dot(moved, inner * moved), 1e-300), scale / 2, scale * 4))
        last = point, gradient
        skyline.factorise(scale * inner, (prices / slacks).sum(axis=0))
        slacks, prices = _step(skyline, gradient[nodes] + current.worth, slacks, prices)
    return best


def _step(skyline: Skyline, gradient: Floats, slacks: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Mehrotra's predictor and corrector. Slacks and prices are (2, nodes): of the lower bounds, then the upper."""
    spread = skyline.solve(np.ones(len(gradient)))

    def direction(products: Floats) -> tuple[Floats, Floats, float]:
        move = skyline.solve(products[0] / slacks[0] - products[1] / slacks[1] - gradient)
        move -= spread * (move.sum() / spread.sum())
        moves = np.stack([move, -move])
        changes = (products - prices * moves) / slacks - prices
        return moves, changes, 1 / max(1.0, (-moves / slacks).max() / 0.99, (-changes / prices).max() / 0.99)

    mean = (slacks * prices).mean()
    moves, changes, length = direction(np.zeros_like(slacks))
    hoped = ((slacks + length * moves) * (prices + length * changes)).mean() / mean
    moves, changes, length = direction(mean * max(hoped**2, 0.1) - length**2 * moves * changes)
    return slacks + length * moves, prices + length * changes


def _placed(slacks: Floats, budget: float, nodes: Ints, size: int, cap: Floats | None) -> Floats:
    point = np.zeros(size)
    point[nodes] = np.where(slacks[0] < _SPECK * budget / len(nodes), 0.0, slacks[0])
    point = fitted(point, budget)
    return point if cap is None else np.minimum(point, cap)
