"""Allocations and offers that are fixed in advance, by minimising the expected infection rate."""

import numpy as np

from polya_cli.arrays import Floats
from polya_cli.model.expectation import Expectation
from polya_cli.model.process import BLACK
from polya_cli.policies.situation import Situation, require_balls
from polya_cli.solvers.frank_wolfe import frank_wolfe
from polya_cli.solvers.simplex import Limits, Solution, gap
from polya_cli.solvers.spectral import spectral_projected_gradient

# The share of the budget kept for super urns that would otherwise be empty. Any amount would do for them.
_SLIVER = 1e-9


def at_step(step: int) -> Floats:
    """The weights of an objective that counts one step alone."""
    weights = np.zeros(step)
    weights[-1] = 1.0
    return weights


def best_allocation(
    situation: Situation,
    weights: Floats,
    limits: Limits,
    solver: str = "spectral",
    start: Floats | None = None,
) -> Solution:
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

    def objective(amounts: Floats) -> tuple[float, Floats]:
        result = Expectation(graph, (rival, amounts + floor), offers, situation.window).gradient(weights)
        return result.value, result.initial[BLACK]

    def curvature(amounts: Floats) -> Floats:
        return graph.super_urns(2 * felt / (felt + graph.super_urns(amounts + floor)) ** 3) / graph.nodes

    if solver == "frank-wolfe":
        solution = frank_wolfe(objective, free * (np.arange(graph.nodes) == 0), free, limits)
    else:
        start = situation.even(free) if start is None or not budget else start * (free / budget)
        solution = spectral_projected_gradient(objective, start, free, curvature, limits)
    if not floor.any():
        return solution
    point = solution.point + floor
    return solution._replace(point=point, gap=gap(point, objective(solution.point)[1]))


def best_standing_offer(situation: Situation, weights: Floats, limits: Limits) -> Solution:
    """The one offer, repeated at every step, that minimises the mean-field rate. The minimum may be local."""
    graph, initial = situation.graph, (situation.rival_initial, situation.own_initial)
    # The urns as they might be halfway, to tell the solver which nodes are sensitive.
    draws = max(1.0, min(len(weights), situation.window or len(weights)) / 4)
    super_rival = graph.super_urns(situation.rival_initial + draws * situation.rival_offer)
    super_rival = np.where(super_rival > 0, super_rival, super_rival.mean())

    def objective(offer: Floats) -> tuple[float, Floats]:
        result = Expectation(graph, initial, (situation.rival_offer, offer), situation.window).gradient(
            weights
        )
        return result.value, result.offers[BLACK]

    def curvature(offer: Floats) -> Floats:
        sizes = super_rival + graph.super_urns(situation.own_initial + draws * offer)
        return graph.super_urns(2 * draws**2 * super_rival / sizes**3) / graph.nodes

    return spectral_projected_gradient(
        objective, situation.even(situation.budget), situation.budget, curvature, limits
    )
