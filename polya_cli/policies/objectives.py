"""Rough second derivatives of a later step's rate by the initial balls, from those of the first step.

Allocations and offers that are fixed in advance, by minimising the expected infection rate.

One step of curing as a problem for the solvers: the best reply to an offer, and the equilibrium.

The first step of curing, with each colour at the first of its efforts that is not 0.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from polya_cli.compiled.simd import dot, kernel
from polya_cli.model.expectation import ExactRate, Expectation
from polya_cli.model.exposure import FINE, Accuracy, ExpectedExposure
from polya_cli.model.offers import Fixed
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK
from polya_cli.model.rows import RowPasses, row_sum
from polya_cli.optimize.interior import Hessian
from polya_cli.optimize.problem import SimplexProblem
from polya_cli.optimize.saddle import Pair, Saddle, extragradient
from polya_cli.optimize.simplex import Callback, Objective, Solution, Stopping, never, scale_to_budget
from polya_cli.simulation.scenario import Scenario, require_balls
from polya_cli.utils.arrays import Floats, Ints, Mask


class StepOneMetric:
    """Where later steps multiply a node's gradient, they multiply its curvature by about as much.

    On a network with hubs, allowing for that spares two thirds of the iterations.
    """

    def __init__(self, pooling: PoolingMatrix, super_rival: Floats, threads: int) -> None:
        self._pooling, self._threads, self._super_rival = pooling, threads, super_rival[pooling.packed.order]

    def __call__(self, amounts: Floats, gradient: Floats) -> Floats:
        packed, nodes = self._pooling.packed, len(amounts)
        derivatives, ratios = np.empty((nodes, 2)), np.empty(nodes)
        with (
            RowPasses(packed, self._threads) as forward,
            RowPasses(self._pooling.packed_transpose, self._threads) as backward,
        ):
            forward(_by_size, amounts[packed.order], self._super_rival, derivatives)
            backward(_curvature_per_slope, derivatives, ratios)
        slopes = np.abs(gradient)
        # A node that the rival has yet to reach has no slope, and must not get an endless step for it.
        return ratios[packed.position] * np.maximum(slopes, 1e-3 * dot(amounts, slopes) / amounts.sum())


@kernel
def _by_size(
    first: int,
    last: int,
    indptr: Ints,
    indices: Ints,
    weights: Floats | None,
    amounts: Floats,
    super_rival: Floats,
    derivatives: Floats,
) -> None:
    """The slope and the curvature of each super urn's share."""
    for node in range(np.uint32(first), np.uint32(last)):
        size = super_rival[node] + row_sum(node, indptr, indices, weights, amounts)
        slope = super_rival[node] / size / size
        derivatives[node, 0], derivatives[node, 1] = slope, 2 * slope / size if slope else 0.0


@kernel
def _curvature_per_slope(
    first: int, last: int, indptr: Ints, indices: Ints, weights: Floats | None, derivatives: Floats, ratios: Floats
) -> None:
    for node in range(np.uint32(first), np.uint32(last)):
        slope = curvature = 0.0
        for link in range(indptr[node], indptr[node + 1]):
            weight = 1.0 if weights is None else weights[link]
            slope += weight * derivatives[indices[link], 0]
            curvature += weight * weight * derivatives[indices[link], 1]
        ratios[node] = curvature / slope if slope > 0 else 0.0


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


def adds_equally(scenario: Scenario, steps: int) -> bool:
    """Whether both colours' draws add the same before step `steps`, which makes its expected rate exact."""
    if steps == 1:
        return True
    if not (isinstance(scenario.own_offer, Fixed) and isinstance(scenario.rival_offer, Fixed)):
        return False
    efforts = np.ones((2, 1)) if scenario.schedule is None else scenario.schedule
    added = np.unique(efforts[:, : steps - 1], axis=1).T
    return all(np.array_equal(rival * scenario.rival_delta, own * scenario.own_delta) for rival, own in added)


def allocation_problem(scenario: Scenario, weights: Floats, solver: str = "spectral") -> SimplexProblem:
    """For the initial balls: the sum over steps of `weights` times the rival's rate of draws."""
    pooling, rival, threads = scenario.pooling, scenario.rival_initial, scenario.resources.threads
    if len(weights) == 1:
        # Nothing that is added or forgotten changes the first draw. Unread, it does not set stored plans apart.
        nothing = Fixed(np.zeros(pooling.nodes))
        scenario = scenario.changed(own_offer=nothing, rival_offer=nothing, window=0, schedule=None)
    offers = scenario.rival_delta, scenario.own_delta
    require_balls(scenario.network, rival + scenario.budget.total)
    super_rival = pooling.super_urns(rival)
    # Later steps bring the rival to every super urn, so none is as flat as it looks at the first.
    felt = np.where(super_rival == 0, super_rival.mean(), super_rival)
    quicker = pooling.nodes >= _QUICKER_FROM or scenario.budget.is_limited

    def objectives(weights: Floats, window: int, schedule: Floats | None) -> Objective:
        if quicker and exact:
            efforts = None if schedule is None else schedule[BLACK]
            return ExactRate(pooling, rival, offers[BLACK], weights, window, efforts, threads)

        def objective(amounts: Floats) -> tuple[float, Floats]:
            result = Expectation(pooling, (rival, amounts), offers, window, schedule, threads).gradient(weights)
            return result.value, result.initial[BLACK]

        return objective

    def hessian(amounts: Floats) -> Floats:
        """The second derivative of each super urn's first share, by its size."""
        return 2 * felt / (felt + pooling.super_urns(amounts)) ** 3

    def curvature(amounts: Floats) -> Floats:
        return pooling.squared_transpose_sums(hessian(amounts)) / pooling.nodes

    exact = adds_equally(scenario, len(weights))
    return SimplexProblem(
        pooling.nodes,
        scenario.budget.total,
        objectives(weights, scenario.window, scenario.schedule),
        curvature,
        _surrogate(scenario, objectives, weights),
        solver,
        partial(_slivers, scenario, super_rival == 0),
        scenario.resources.report,
        Hessian(pooling.matrix, lambda amounts: hessian(amounts) / pooling.nodes),
        StepOneMetric(pooling, felt, threads) if quicker else None,
    )


def standing_offer_problem(scenario: Scenario, weights: Floats) -> SimplexProblem:
    """For one offer, repeated at every step: the mean-field rate. A minimum may be local."""
    pooling, initial = scenario.pooling, (scenario.rival_initial, scenario.own_initial)
    # The urns as they might be halfway, to tell the solver which nodes are sensitive.
    draws = max(1.0, min(len(weights), scenario.window or len(weights)) / 4)
    super_rival = pooling.super_urns(scenario.rival_initial + draws * scenario.rival_delta)
    super_rival = np.where(super_rival > 0, super_rival, super_rival.mean())

    def objectives(weights: Floats, window: int, schedule: Floats | None) -> Objective:
        def objective(offer: Floats) -> tuple[float, Floats]:
            offers, threads = (scenario.rival_delta, offer), scenario.resources.threads
            result = Expectation(pooling, initial, offers, window, schedule, threads).gradient(weights)
            return result.value, result.offers[BLACK]

        return objective

    def curvature(offer: Floats) -> Floats:
        sizes = super_rival + pooling.super_urns(scenario.own_initial + draws * offer)
        return pooling.squared_transpose_sums(2 * draws**2 * super_rival / sizes**3) / pooling.nodes

    objective, surrogate = (
        objectives(weights, scenario.window, scenario.schedule),
        _surrogate(scenario, objectives, weights),
    )
    return SimplexProblem(
        pooling.nodes, scenario.budget.total, objective, curvature, surrogate, report=scenario.resources.report
    )


def _slivers(scenario: Scenario, unopposed: Mask, cap: Floats | None) -> Floats | None:
    """A little for each super urn that holds none of the rival's balls: in its own urn, if that will do."""
    if not unopposed.any():
        return None
    pooling = scenario.pooling
    allowed = np.ones(pooling.nodes, bool) if cap is None else cap > 0
    require_balls(scenario.network, scenario.rival_initial + allowed)
    holders = unopposed & allowed & (pooling.matrix.diagonal() > 0)
    holders |= allowed & (pooling.transpose_sums(1.0 * (unopposed & ~holders)) > 0)
    floor = holders * (_SLIVER * scenario.budget.total / pooling.nodes)
    return floor if cap is None else np.minimum(floor, cap)


def _surrogate(scenario: Scenario, objectives: _Objectives, weights: Floats) -> Objective | None:
    """The objective with a few long strides for steps, and nothing forgotten."""
    growth = float(np.mean(scenario.own_delta + scenario.rival_delta)) / 2
    if len(weights) <= 2 * _STRIDES or not growth:
        return None
    # Shares change with the logarithm of the urns' size, so each stride grows them by the same factor.
    age = float(np.clip(np.mean(scenario.own_initial + scenario.rival_initial) / growth, 1, len(weights)))
    times = np.geomspace(age, age + len(weights) - 1, _STRIDES + 1) - age
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.arange(len(weights)))
    spent = np.stack([times, times])
    if scenario.schedule is not None:
        totals = np.cumsum(np.pad(scenario.schedule, ((0, 0), (1, 0))), axis=1)
        spent = np.stack([np.interp(times, np.arange(len(total)), total) for total in totals])
    strides = np.pad(np.diff(spent), ((0, 0), (0, 1)))
    return objectives(np.bincount(nearest, weights, len(times)).astype(float), 0, strides)


OBJECTIVE = "expected exposure after the first step"


def expected_exposure(pooling: PoolingMatrix, urns: Pair, red_offer: Floats, black_offer: Floats) -> float:
    """From red's and black's urns."""
    return ExpectedExposure(pooling, *urns, float(red_offer.sum() + black_offer.sum()))(black_offer, red_offer)[0]


class NextStep:
    """The rival's expected share of the super urns after the next draw. "Own" minimises it."""

    def __init__(
        self, pooling: PoolingMatrix, own: Floats, rival: Floats, budgets: tuple[float, float], accuracy: Accuracy
    ) -> None:
        self._pooling, self._budgets = pooling, budgets
        self.exposure = exposure = ExpectedExposure(pooling, rival, own, sum(budgets), accuracy)
        self._balls = exposure.super_black, exposure.super_red
        self._chances = exposure.black_share, exposure.red_share

    def best_reply(
        self, rival_offer: Floats, start: Floats, stopping: Stopping, solver: str, cap: Floats | None = None
    ) -> Solution:
        """`start` is taken as it is, so it must spend the budget within the cap."""
        return self.problem(rival_offer, solver).search(start, stopping, cap)

    def problem(self, rival_offer: Floats, solver: str = "spectral") -> SimplexProblem:
        def objective(offer: Floats) -> tuple[float, Floats]:
            return self.exposure.for_black(offer, rival_offer)

        rival = self._expected(rival_offer, 1)

        def curvature(offer: Floats) -> Floats:
            return self._curvature((self._expected(offer, 0), rival), 0)

        return SimplexProblem(self._pooling.nodes, self._budgets[0], objective, curvature, solver=solver)

    def equilibrium(
        self, start: Pair, stopping: Stopping, cap: Floats | None = None, watch: Callback = never
    ) -> Saddle:
        def curvature(offer: Floats, rival_offer: Floats) -> Pair:
            balls = self._expected(offer, 0), self._expected(rival_offer, 1)
            return self._curvature(balls, 0), self._curvature(balls, 1)

        if cap is not None:
            start = scale_to_budget(start[0], self._budgets[0], cap), start[1]
        return extragradient(self.exposure, start, self._budgets, curvature, stopping, cap, watch)

    def _expected(self, offer: Floats, player: int) -> Floats:
        """The player's balls in each super urn, if every urn gained what it expects to."""
        return self._balls[player] + self._pooling.super_urns(self._chances[player] * offer)

    def _curvature(self, balls: Pair, player: int) -> Floats:
        """Second derivatives by one player's offer, at super urns that hold those balls."""
        size = balls[0] + balls[1]
        hessian = balls[1 - player] / (size * size * size)
        return self._chances[player] * self._pooling.squared_transpose_sums(hessian) * (2 / len(size))


class Opening(NamedTuple):
    step: NextStep
    # One's own and the rival's, with the efforts applied.
    budgets: tuple[float, float]
    rival_effort: float


def opening(scenario: Scenario, rival_budget: float) -> Opening:
    rival, own = 1.0, 1.0
    if scenario.schedule is not None:
        rival, own = (float(next(iter(efforts[efforts > 0]), 1.0)) for efforts in scenario.schedule)
    budgets = scenario.budget.total * own, rival_budget * rival
    step = NextStep(scenario.pooling, scenario.own_initial, scenario.rival_initial, budgets, FINE)
    return Opening(step, budgets, rival)
