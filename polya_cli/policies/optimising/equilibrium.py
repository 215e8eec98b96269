"""The two games, and policy `equilibrium`, which plays its side of them."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.expectation import Expectation
from polya_cli.model.exposure import FINE
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import BLACK, RED
from polya_cli.policies.optimising.closed_loop import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Equilibria
from polya_cli.policies.optimising.next_step import OBJECTIVE, NextStep
from polya_cli.policies.optimising.options import MaxIterations, Tolerance, plan_stopping
from polya_cli.policies.optimising.planning import at_step
from polya_cli.policies.registry import Cost, Options, Task, register
from polya_cli.policies.situation import Plan, Situation, require_balls
from polya_cli.solvers.saddle import Saddle, shared_proportions


def solve_game(situation: Situation, tolerance: float | None = None, max_iterations: int | None = None) -> Saddle:
    """The situation's own colour is the minimiser."""
    budgets = situation.budget, situation.rival_budget
    stopping = plan_stopping(situation.network.nodes, tolerance, max_iterations)
    if situation.problem == "curing":
        step = NextStep(situation.graph, situation.own_initial, situation.rival_initial, budgets, FINE)
        return step.equilibrium((situation.even(budgets[0]), situation.even(budgets[1])), stopping)

    require_balls(situation.network, situation.even(sum(budgets)))
    offers, weights = (situation.rival_offer, situation.own_offer), at_step(situation.steps)
    if situation.steps > 1 and not np.array_equal(*offers):
        raise InputError(
            "The initialization game is solved only where a draw adds the same Δ for both colours. "
            "Make the two equal, or use the policy `horizon` against a fixed opponent."
        )

    def payoff(own: Floats, rival: Floats) -> tuple[float, Floats, Floats]:
        result = Expectation(situation.graph, (rival, own), offers, situation.window).gradient(weights)
        return result.value, result.initial[BLACK], result.initial[RED]

    return shared_proportions(payoff, situation.network.nodes, budgets, stopping)


def game_objective(situation: Situation) -> str:
    return OBJECTIVE if situation.problem == "curing" else f"infection rate at step {situation.steps}"


def _depends_on(problem: str) -> tuple[str, ...]:
    if problem == "init":
        return "rival_budget", "own_offer", "rival_offer", "steps", "window"
    return "rival_budget", "own_initial", "rival_initial"


def _cost(options: Options, task: Task) -> Cost:
    return Cost(planning=None, decision=(5e-3 + 1e-5 * task.nodes + 7e-7 * task.links) * (task.problem == "curing"))


@register("equilibrium", "Its side of the game: the safe choice when the rival's is unknown.", _depends_on, cost=_cost)
def equilibrium(situation: Situation, tolerance: Tolerance = None, max_iterations: MaxIterations = None) -> Plan:
    offer: Fixed | Adaptive
    if situation.problem == "init":
        saddle = solve_game(situation, tolerance, max_iterations)
        offer = Fixed(saddle.minimiser)
    else:
        saddle = solve_game(situation, None, max_iterations)
        budgets, start = (situation.budget, situation.rival_budget), (saddle.minimiser, saddle.maximiser)
        stopping = tolerance or DEFAULT_TOLERANCE, max_iterations or DEFAULT_MAX_ITERATIONS
        rule = Equilibria(situation.network, budgets, *stopping, start)
        offer = Adaptive(rule, situation.budget, fingerprint("equilibrium", budgets, stopping, start), by_trial=True)
    objective = f"{game_objective(situation)}, against the rival's best"
    return Plan(offer, saddle.value, saddle.gap, saddle.converged, objective)
