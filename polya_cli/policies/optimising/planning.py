"""Allocations and offers that are fixed in advance, by minimising the expected infection rate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.model.exact_rate import ExactRate
from polya_cli.model.expectation import Expectation
from polya_cli.model.process import BLACK
from polya_cli.policies.optimising.programme import Programme
from polya_cli.policies.optimising.step_one import StepOneMetric
from polya_cli.policies.situation import Situation, require_balls
from polya_cli.solvers.interior import Bend
from polya_cli.solvers.simplex import Objective

# The share of the budget kept for super urns that would otherwise be empty. Any amount would do for them.
_SLIVER = 1e-9
# A long horizon is sketched in this many strides.
_STRIDES = 9
# Smaller plain problems keep one arithmetic, to the last bit: the draws that follow a plan depend on its digits.
_QUICKER_FROM = 10_000

# Makes the objective from its weights on the steps, the memory and the schedule.
_Objectives = Callable[[Floats, int, Floats | None], Objective]


def at_step(step: int) -> Floats:
    """The weights of an objective that counts one step alone."""
    weights = np.zeros(step)
    weights[-1] = 1.0
    return weights


def adds_equally(situation: Situation, steps: int) -> bool:
    """Whether both colours' draws add the same before step `steps`, which makes its expected rate exact."""
    efforts = np.ones((2, 1)) if situation.schedule is None else situation.schedule
    added = np.unique(efforts[:, : steps - 1], axis=1).T
    return all(np.array_equal(rival * situation.rival_offer, own * situation.own_offer) for rival, own in added)


def allocation_programme(situation: Situation, weights: Floats, solver: str = "spectral") -> Programme:
    """For the initial balls: the sum over steps of `weights` times the rival's rate of draws."""
    graph, rival, threads = situation.graph, situation.rival_initial, situation.aids.threads
    offers = situation.rival_offer, situation.own_offer
    require_balls(situation.network, rival + situation.budget)
    super_rival = graph.super_urns(rival)
    # Later steps bring the rival to every super urn, so none is as flat as it looks at the first.
    felt = np.where(super_rival == 0, super_rival.mean(), super_rival)
    quicker = graph.nodes >= _QUICKER_FROM or situation.limits is not None

    def objectives(weights: Floats, window: int, schedule: Floats | None) -> Objective:
        if quicker and exact:
            efforts = None if schedule is None else schedule[BLACK]
            return ExactRate(graph, rival, offers[BLACK], weights, window, efforts, threads)

        def objective(amounts: Floats) -> tuple[float, Floats]:
            result = Expectation(graph, (rival, amounts), offers, window, schedule, threads).gradient(weights)
            return result.value, result.initial[BLACK]

        return objective

    def bend(amounts: Floats) -> Floats:
        """The second derivative of each super urn's first share, by its size."""
        return 2 * felt / (felt + graph.super_urns(amounts)) ** 3

    def curvature(amounts: Floats) -> Floats:
        return graph.over_listeners_squared(bend(amounts)) / graph.nodes

    exact = adds_equally(situation, len(weights))
    return Programme(
        graph.nodes,
        situation.budget,
        objectives(weights, situation.window, situation.schedule),
        curvature,
        _sketch(situation, objectives, weights),
        solver,
        partial(_slivers, situation, super_rival == 0),
        situation.aids.report,
        Bend(graph.matrix, lambda amounts: bend(amounts) / graph.nodes),
        StepOneMetric(graph, felt, threads) if quicker else None,
    )


def standing_offer_programme(situation: Situation, weights: Floats) -> Programme:
    """For one offer, repeated at every step: the mean-field rate. A minimum may be local."""
    graph, initial = situation.graph, (situation.rival_initial, situation.own_initial)
    # The urns as they might be halfway, to tell the solver which nodes are sensitive.
    draws = max(1.0, min(len(weights), situation.window or len(weights)) / 4)
    super_rival = graph.super_urns(situation.rival_initial + draws * situation.rival_offer)
    super_rival = np.where(super_rival > 0, super_rival, super_rival.mean())

    def objectives(weights: Floats, window: int, schedule: Floats | None) -> Objective:
        def objective(offer: Floats) -> tuple[float, Floats]:
            offers, threads = (situation.rival_offer, offer), situation.aids.threads
            result = Expectation(graph, initial, offers, window, schedule, threads).gradient(weights)
            return result.value, result.offers[BLACK]

        return objective

    def curvature(offer: Floats) -> Floats:
        sizes = super_rival + graph.super_urns(situation.own_initial + draws * offer)
        return graph.over_listeners_squared(2 * draws**2 * super_rival / sizes**3) / graph.nodes

    objective, sketch = (
        objectives(weights, situation.window, situation.schedule),
        _sketch(situation, objectives, weights),
    )
    return Programme(graph.nodes, situation.budget, objective, curvature, sketch, report=situation.aids.report)


def _slivers(situation: Situation, unopposed: Mask, cap: Floats | None) -> Floats | None:
    """A little for each super urn that holds none of the rival's balls: in its own urn, if that will do."""
    if not unopposed.any():
        return None
    graph = situation.graph
    allowed = np.ones(graph.nodes, bool) if cap is None else cap > 0
    require_balls(situation.network, situation.rival_initial + allowed)
    holders = unopposed & allowed & (graph.matrix.diagonal() > 0)
    holders |= allowed & (graph.over_listeners(1.0 * (unopposed & ~holders)) > 0)
    floor = holders * (_SLIVER * situation.budget / graph.nodes)
    return floor if cap is None else np.minimum(floor, cap)


def _sketch(situation: Situation, objectives: _Objectives, weights: Floats) -> Objective | None:
    """The objective with a few long strides for steps, and nothing forgotten."""
    growth = float(np.mean(situation.own_offer + situation.rival_offer)) / 2
    if len(weights) <= 2 * _STRIDES or not growth:
        return None
    # Shares change with the logarithm of the urns' size, so each stride grows them by the same factor.
    age = float(np.clip(np.mean(situation.own_initial + situation.rival_initial) / growth, 1, len(weights)))
    times = np.geomspace(age, age + len(weights) - 1, _STRIDES + 1) - age
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.arange(len(weights)))
    spent = np.stack([times, times])
    if situation.schedule is not None:
        totals = np.cumsum(np.pad(situation.schedule, ((0, 0), (1, 0))), axis=1)
        spent = np.stack([np.interp(times, np.arange(len(total)), total) for total in totals])
    strides = np.pad(np.diff(spent), ((0, 0), (0, 1)))
    return objectives(np.bincount(nearest, weights, len(times)).astype(float), 0, strides)
