"""Policy `gradient`: the best choice for the very next step."""

from dataclasses import replace

from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.policies.base import RESPONDS, Cost, Options, ProblemSize, register
from polya_cli.policies.closed_loop import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, BestReplies
from polya_cli.policies.objectives import OBJECTIVE, allocation_problem, at_step, opening
from polya_cli.policies.optimum import (
    MaxIterations,
    Solver,
    Tolerance,
    best_within,
    exposure_seconds,
    newton_bytes,
    plan_stopping,
    planning_seconds,
    sweep_seconds,
)
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Scenario


def _cost(options: Options, task: ProblemSize) -> Cost:
    if task.problem == "init":
        return Cost(planning_seconds(task, sweep_seconds(task, 1), 5, 5000), memory=newton_bytes(task))
    evaluation = exposure_seconds(task)
    # The spectral solver runs compiled, without the interpreter's part of an evaluation.
    decision = 4 * (evaluation - 4e-5) if options["solver"] == "spectral" else 9 * evaluation
    return Cost(planning_seconds(task, evaluation, 20, 5000), decision)


@register(
    "gradient",
    "The lowest rate at step 1 (init), or the lowest expected exposure at every step (curing).",
    turn=RESPONDS,
    optimises=True,
    cost=_cost,
    suggested={"init": 4, "curing": 4},
)
def gradient(
    scenario: Scenario,
    solver: Solver = "spectral",
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = None,
) -> Plan:
    nodes = scenario.network.nodes
    if scenario.problem == "init":
        problem = allocation_problem(scenario, at_step(1), solver)
        best = best_within(problem, scenario, plan_stopping(nodes, tolerance, max_iterations, solver))
        return best.plan(Fixed(best.solution.point), "infection rate at step 1")

    # Every trial starts alike, so the first step is solved once, and to the full. It also settles the sites.
    budgets = scenario.budget.total, float(scenario.rival_delta.sum())
    first = opening(scenario, budgets[1])
    problem = first.step.problem(scenario.rival_delta * first.rival_effort, solver)
    problem = replace(problem, report=scenario.resources.report)
    # The rule's offers are plainly rounded, so this one is too.
    to_the_full = plan_stopping(nodes, None, max_iterations, solver)
    best = best_within(problem, scenario, to_the_full, moves=0)
    stopping = tolerance or DEFAULT_TOLERANCE, max_iterations or DEFAULT_MAX_ITERATIONS
    rule = BestReplies(scenario.network, budgets, *stopping, best.unrounded, solver, best.cap)
    return best.plan(Adaptive(rule, scenario.budget.total, responds=True, by_trial=True), OBJECTIVE)
