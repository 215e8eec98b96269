"""The initialization game: both colours choose their initial balls, and add the same Δ afterwards.

One side of a game within limits: the amounts that hold the rival's best reply down furthest.

The two games, and policy `equilibrium`, which plays its side of them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polya_cli.errors import InputError
from polya_cli.model.budget import Budget
from polya_cli.model.expectation import Expectation
from polya_cli.model.exposure import FINE
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import BLACK, RED
from polya_cli.optimize import integer as whole
from polya_cli.optimize.problem import SimplexProblem, until_stalled
from polya_cli.optimize.saddle import Saddle, mirror_prox, shared_proportions
from polya_cli.optimize.simplex import Solution, Stopping, marginal
from polya_cli.policies.base import Cost, Options, ProblemSize, register
from polya_cli.policies.closed_loop import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Equilibria
from polya_cli.policies.objectives import OBJECTIVE, NextStep, adds_equally, allocation_problem, at_step, opening
from polya_cli.policies.optimum import (
    Best,
    MaxIterations,
    Tolerance,
    best_within,
    exposure_seconds,
    plan_stopping,
    tape_bytes,
)
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Scenario, require_balls
from polya_cli.utils.arrays import Floats


def init_game(scenario: Scenario, stopping: Stopping, cap: Floats | None = None) -> Saddle:
    """The situation's own colour is the minimiser, and the cap is its alone."""
    pooling, budgets = scenario.pooling, (scenario.budget.total, scenario.rival_budget.total)
    allowed = np.ones(pooling.nodes) if cap is None else 1.0 * (cap > 0)
    require_balls(scenario.network, budgets[0] * allowed + budgets[1])
    if not adds_equally(scenario, scenario.steps):
        raise InputError(
            "The initialization game is solved only where a draw adds the same Δ for both colours, on the same "
            "schedule. Make the two equal, or use the policy `horizon` against a fixed opponent."
        )
    offers, weights = (scenario.rival_delta, scenario.own_delta), at_step(scenario.steps)
    timing = scenario.window, scenario.schedule, scenario.resources.threads

    def payoff(own: Floats, rival: Floats) -> tuple[float, Floats, Floats]:
        result = Expectation(pooling, (rival, own), offers, *timing).gradient(weights)
        return result.value, result.initial[BLACK], result.initial[RED]

    watch = until_stalled(scenario.resources.report)
    if cap is None:
        return shared_proportions(payoff, pooling.nodes, budgets, stopping, watch)
    return mirror_prox(payoff, budgets, stopping, cap, watch)


# Sites are searched this many times, each against the mean of the rival's replies so far.
_ROUNDS = 2
# The games on the way to the sites are solved no further than this.
_ROUGH = Stopping(1e-3, 300)


class Game(NamedTuple):
    solve: Callable[[Stopping, Floats | None], Saddle]
    # One's own problem against given amounts of the rival's, and the rival's against one's own.
    against: Callable[[Floats], SimplexProblem]
    rivals: Callable[[Floats], SimplexProblem]


def safest_within(game: Game, scenario: Scenario, stopping: Stopping) -> tuple[Best, Saddle]:
    """Also gives the equilibrium on the chosen sites, before any rounding."""
    limits = scenario.budget
    cap = limits.ceilings
    given = None if limits.cap is None else cap
    saddle = relaxed = game.solve(stopping, given)

    def worth(amounts: Floats) -> float:
        # At a saddle point the rival's change of reply is of second order.
        if not saddle.maximiser.any() and scenario.problem == "init":
            return 0.0
        return 0.0 - marginal(
            amounts, np.ascontiguousarray(game.against(saddle.maximiser).objective(amounts)[1]), given
        )

    if not (scenario.budget.total and (limits.has_few_sites or limits.whole)):
        solution = Solution(saddle.minimiser, saddle.value, saddle.gap, saddle.converged, worth(saddle.minimiser))
        return Best(solution, given, saddle.minimiser), saddle

    def worst_case(amounts: Floats) -> Solution:
        reply = game.rivals(amounts).solve(stopping)
        return reply._replace(point=amounts, value=1 - reply.value)

    if limits.has_few_sites:
        given = cap = _sites(game, scenario, replace(limits, whole=False, cap=cap), relaxed)
        saddle = game.solve(stopping._replace(tolerance=max(stopping.tolerance, 1e-5)), cap)
    found, rounding_cost = worst_case(saddle.minimiser), None
    if limits.whole:
        unrounded, found = found, worst_case(whole.round_to_whole(found.point, cap, np.zeros(len(cap), np.bool_)))
        rounding_cost = max(found.value - unrounded.value, 0.0)
    bound = max(min(relaxed.value - relaxed.gap, found.value), 0.0)
    converged = relaxed.converged and saddle.converged and found.converged
    solution = Solution(found.point, found.value, found.value + found.gap - bound, converged, worth(saddle.minimiser))
    return Best(solution, given, saddle.minimiser, True, rounding_cost), saddle


def _sites(game: Game, scenario: Scenario, limits: Budget, relaxed: Saddle) -> Floats:
    """The cap, with 0 away from the sites."""
    tried = [limits.only_at(limits.choose_sites(relaxed.minimiser)).ceilings]
    saddles = [game.solve(_ROUGH, tried[0])]
    for _ in range(_ROUNDS):
        rival = np.mean([saddle.maximiser for saddle in [relaxed, *saddles]], axis=0)
        told = scenario.changed(rival_initial=rival) if scenario.problem == "init" else scenario
        proposed = best_within(game.against(rival), told.changed(budget=limits), _ROUGH).cap
        if proposed is None or any(np.array_equal(proposed, other) for other in tried):
            break
        tried.append(proposed)
        saddles.append(game.solve(_ROUGH, proposed))
    return tried[int(np.argmin([saddle.value + saddle.gap for saddle in saddles]))]


def solve_game(scenario: Scenario, tolerance: float | None = None, max_iterations: int | None = None) -> Saddle:
    """The situation's own colour is the minimiser."""
    game = _init_game(scenario) if scenario.problem == "init" else _curing_game(scenario)
    return game.solve(plan_stopping(scenario.network.nodes, tolerance, max_iterations), None)


def _init_game(scenario: Scenario) -> Game:
    def against(rival: Floats, budget: Budget = scenario.budget) -> SimplexProblem:
        # Both colours add the same, so one's problem is the other's too.
        return allocation_problem(scenario.changed(rival_initial=rival, budget=budget), at_step(scenario.steps))

    return Game(
        lambda stopping, cap: init_game(scenario, stopping, cap),
        against,
        lambda own: against(own, scenario.rival_budget),
    )


def _curing_game(scenario: Scenario) -> Game:
    step, budgets, _ = opening(scenario, scenario.rival_budget.total)
    start, report = (_even(scenario, budgets[0]), _even(scenario, budgets[1])), scenario.resources.report

    def rivals(own: Floats) -> SimplexProblem:
        urns = scenario.rival_initial, scenario.own_initial
        return NextStep(scenario.pooling, *urns, (budgets[1], budgets[0]), FINE).problem(own)

    return Game(
        lambda stopping, cap: step.equilibrium(start, stopping, cap, until_stalled(report)), step.problem, rivals
    )


def _even(scenario: Scenario, total: float) -> Floats:
    return np.full(scenario.network.nodes, total / scenario.network.nodes)


def game_objective(scenario: Scenario) -> str:
    return OBJECTIVE if scenario.problem == "curing" else f"infection rate at step {scenario.steps}"


def _cost(options: Options, task: ProblemSize) -> Cost:
    if task.problem == "init":
        return Cost(planning=None, memory=tape_bytes(task))
    return Cost(planning=None, decision=90 * exposure_seconds(task))


@register(
    "equilibrium", "Its side of the game: the safe choice when the rival's is unknown.", optimises=True, cost=_cost
)
def equilibrium(scenario: Scenario, tolerance: Tolerance = None, max_iterations: MaxIterations = None) -> Plan:
    nodes, objective = scenario.network.nodes, f"{game_objective(scenario)}, against the rival's best"
    if scenario.problem == "init":
        stopping = plan_stopping(nodes, tolerance, max_iterations)
        best, _ = safest_within(_init_game(scenario), scenario, stopping)
        return best.plan(Fixed(best.solution.point), objective)

    stopping = plan_stopping(nodes, None, max_iterations)
    best, saddle = safest_within(_curing_game(scenario), scenario, stopping)
    budgets, start = (scenario.budget.total, scenario.rival_budget.total), (saddle.minimiser, saddle.maximiser)
    each_step = tolerance or DEFAULT_TOLERANCE, max_iterations or DEFAULT_MAX_ITERATIONS
    rule = Equilibria(scenario.network, budgets, *each_step, start, best.cap)
    return best.plan(Adaptive(rule, scenario.budget.total, by_trial=True), objective)
