"""Allocations and offers that are fixed in advance, by minimising the expected infection rate."""

from collections.abc import Callable

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.expectation import Expectation
from polya_cli.model.process import BLACK
from polya_cli.policies.situation import Situation, require_balls
from polya_cli.solvers.frank_wolfe import frank_wolfe
from polya_cli.solvers.simplex import Curvature, Objective, Solution, Stopping, gap
from polya_cli.solvers.sketched import minimise_with_sketch
from polya_cli.solvers.spectral import spectral_projected_gradient

# The share of the budget kept for super urns that would otherwise be empty. Any amount would do for them.
_SLIVER = 1e-9
# A long horizon is sketched in this many strides.
_STRIDES = 9

# Makes the objective from its weights on the steps, the memory, and the strides if it is a sketch.
_Objectives = Callable[[Floats, int, Floats | None], Objective]


def at_step(step: int) -> Floats:
    """The weights of an objective that counts one step alone."""
    weights = np.zeros(step)
    weights[-1] = 1.0
    return weights


def best_allocation(situation: Situation, weights: Floats, stopping: Stopping, solver: str = "spectral") -> Solution:
    """The initial balls that minimise the sum over steps of `weights` times the rival's rate of draws."""
    graph, rival, budget = situation.graph, situation.rival_initial, situation.budget
    offers = situation.rival_offer, situation.own_offer
    require_balls(situation.network, rival + budget)
    super_rival = graph.super_urns(rival)
    unopposed = super_rival == 0
    floor = unopposed * (_SLIVER * budget / graph.nodes)
    free = budget - floor.sum()
    # Later steps bring the rival to every super urn, so none is as flat as it looks at the first.
    felt = np.where(unopposed, super_rival.mean(), super_rival)

    def objectives(weights: Floats, window: int, strides: Floats | None) -> Objective:
        def objective(amounts: Floats) -> tuple[float, Floats]:
            result = Expectation(graph, (rival, amounts + floor), offers, window, strides).gradient(weights)
            return result.value, result.initial[BLACK]

        return objective

    def curvature(amounts: Floats) -> Floats:
        return graph.super_urns(2 * felt / (felt + graph.super_urns(amounts + floor)) ** 3) / graph.nodes

    objective = objectives(weights, situation.window, None)
    if solver == "frank-wolfe":
        solution = frank_wolfe(objective, free * (np.arange(graph.nodes) == 0), free, stopping)
    else:
        solution = _minimise(situation, objectives, weights, free, curvature, stopping)
    if not floor.any():
        return solution
    point = solution.point + floor
    return solution._replace(point=point, gap=gap(point, objective(solution.point)[1]))


def best_standing_offer(situation: Situation, weights: Floats, stopping: Stopping) -> Solution:
    """The one offer, repeated at every step, that minimises the mean-field rate. The minimum may be local."""
    graph, initial = situation.graph, (situation.rival_initial, situation.own_initial)
    # The urns as they might be halfway, to tell the solver which nodes are sensitive.
    draws = max(1.0, min(len(weights), situation.window or len(weights)) / 4)
    super_rival = graph.super_urns(situation.rival_initial + draws * situation.rival_offer)
    super_rival = np.where(super_rival > 0, super_rival, super_rival.mean())

    def objectives(weights: Floats, window: int, strides: Floats | None) -> Objective:
        def objective(offer: Floats) -> tuple[float, Floats]:
            result = Expectation(graph, initial, (situation.rival_offer, offer), window, strides).gradient(weights)
            return result.value, result.offers[BLACK]

        return objective

    def curvature(offer: Floats) -> Floats:
        sizes = super_rival + graph.super_urns(situation.own_initial + draws * offer)
        return graph.super_urns(2 * draws**2 * super_rival / sizes**3) / graph.nodes

    return _minimise(situation, objectives, weights, situation.budget, curvature, stopping)


def _minimise(
    situation: Situation,
    objectives: _Objectives,
    weights: Floats,
    budget: float,
    curvature: Curvature,
    stopping: Stopping,
) -> Solution:
    objective, start = objectives(weights, situation.window, None), situation.even(budget)
    growth = float(np.mean(situation.own_offer + situation.rival_offer)) / 2
    if len(weights) <= 2 * _STRIDES or not growth:
        return spectral_projected_gradient(objective, start, budget, curvature, stopping)
    # Shares change with the logarithm of the urns' size, so each stride grows them by the same factor.
    age = float(np.clip(np.mean(situation.own_initial + situation.rival_initial) / growth, 1, len(weights)))
    times = np.geomspace(age, age + len(weights) - 1, _STRIDES + 1) - age
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.arange(len(weights)))
    sketch = objectives(np.bincount(nearest, weights, len(times)).astype(float), 0, np.append(np.diff(times), 0.0))
    return minimise_with_sketch(objective, sketch, start, budget, curvature, stopping)
