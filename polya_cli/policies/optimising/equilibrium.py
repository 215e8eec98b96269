"""The two games, and policy `equilibrium`, which plays its side of them."""

from dataclasses import replace

from polya_cli.basics.arrays import Floats
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.exposure import FINE
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.policies.limits.guarantee import Game, safest_within
from polya_cli.policies.limits.obeying import peak_of
from polya_cli.policies.optimising.costs import exposure_seconds, tape_bytes
from polya_cli.policies.optimising.init_game import init_game
from polya_cli.policies.optimising.opening import opening
from polya_cli.policies.optimising.options import MaxIterations, Tolerance, plan_stopping
from polya_cli.policies.optimising.planning import allocation_programme, at_step
from polya_cli.policies.optimising.programme import Programme
from polya_cli.policies.optimising.progress import until_stalled
from polya_cli.policies.optimising.stepwise.closed_loop import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Equilibria
from polya_cli.policies.optimising.stepwise.next_step import OBJECTIVE, NextStep
from polya_cli.policies.registry import Cost, Options, Task, register
from polya_cli.policies.situation import Plan, Situation
from polya_cli.solvers.saddle import Saddle


def solve_game(situation: Situation, tolerance: float | None = None, max_iterations: int | None = None) -> Saddle:
    """The situation's own colour is the minimiser."""
    game = _init_game(situation) if situation.problem == "init" else _curing_game(situation)
    return game.solve(plan_stopping(situation.network.nodes, tolerance, max_iterations), None)


def _init_game(situation: Situation) -> Game:
    def against(rival: Floats, budget: float = situation.budget) -> Programme:
        # Both colours add the same, so one's problem is the other's too.
        return allocation_programme(replace(situation, rival_initial=rival, budget=budget), at_step(situation.steps))

    return Game(
        lambda stopping, cap: init_game(situation, stopping, cap),
        against,
        lambda own: against(own, situation.rival_budget),
    )


def _curing_game(situation: Situation) -> Game:
    step, budgets, _ = opening(situation, situation.rival_budget)
    start, report = (situation.even(budgets[0]), situation.even(budgets[1])), situation.aids.report

    def rivals(own: Floats) -> Programme:
        urns = situation.rival_initial, situation.own_initial
        return NextStep(situation.graph, *urns, (budgets[1], budgets[0]), FINE).programme(own)

    return Game(
        lambda stopping, cap: step.equilibrium(start, stopping, cap, until_stalled(report)), step.programme, rivals
    )


def game_objective(situation: Situation) -> str:
    return OBJECTIVE if situation.problem == "curing" else f"infection rate at step {situation.steps}"


def _depends_on(problem: str) -> tuple[str, ...]:
    if problem == "init":
        return "rival_budget", "own_offer", "rival_offer", "steps", "window", "schedule"
    return "rival_budget", "own_initial", "rival_initial", "schedule"


def _cost(options: Options, task: Task) -> Cost:
    if task.problem == "init":
        return Cost(planning=None, memory=tape_bytes(task))
    return Cost(planning=None, decision=90 * exposure_seconds(task))


@register("equilibrium", "Its side of the game: the safe choice when the rival's is unknown.", _depends_on, cost=_cost)
def equilibrium(situation: Situation, tolerance: Tolerance = None, max_iterations: MaxIterations = None) -> Plan:
    nodes, objective = situation.network.nodes, f"{game_objective(situation)}, against the rival's best"
    if situation.problem == "init":
        stopping = plan_stopping(nodes, tolerance, max_iterations)
        best, _ = safest_within(_init_game(situation), situation, stopping, situation.budget)
        return best.plan(Fixed(best.solution.point), objective)

    stopping, peak = plan_stopping(nodes, None, max_iterations), peak_of(situation)
    best, saddle = safest_within(_curing_game(situation), situation, stopping, peak)
    budgets, start = (situation.budget, situation.rival_budget), (saddle.minimiser, saddle.maximiser)
    each_step = tolerance or DEFAULT_TOLERANCE, max_iterations or DEFAULT_MAX_ITERATIONS
    rule = Equilibria(situation.network, budgets, *each_step, start, best.cap)
    key = fingerprint("equilibrium", budgets, each_step, start, best.cap)
    return best.plan(Adaptive(rule, situation.budget, key, by_trial=True), objective)
