"""Policy `horizon`: the best plan for a later step."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from polya_cli.model.budget import Budget
from polya_cli.model.offers import Fixed
from polya_cli.policies.base import RESPONDS, Cost, Options, ProblemSize, register
from polya_cli.policies.objectives import adds_equally, allocation_problem, at_step, standing_offer_problem
from polya_cli.policies.optimum import (
    LARGE_NETWORK,
    MaxIterations,
    Tolerance,
    best_within,
    newton_bytes,
    plan_stopping,
    planning_seconds,
    sweep_seconds,
    tape_bytes,
)
from polya_cli.simulation.plan import MEAN_FIELD, Plan
from polya_cli.simulation.scenario import Scenario


def _step_or_word(value: Any) -> Any:
    if value not in ("last", "mean") and not (type(value) is int and value >= 1):
        raise ValueError("expected last, mean, or a step from 1 up")
    return value


Step = Annotated[int | str, BeforeValidator(_step_or_word), Field(description="last, mean (over steps) or a step")]


def _option_faults(options: Options, steps: int, problem: str) -> dict[str, str]:
    too_late = isinstance(options["step"], int) and options["step"] > steps
    return {"step": f"there are only {steps} steps. Lower this, or raise `steps`"} if too_late else {}


def _cost(options: Options, task: ProblemSize) -> Cost:
    steps = options["step"] if isinstance(options["step"], int) else task.steps
    is_loose = task.nodes > LARGE_NETWORK and (options["tolerance"] or 1) >= 1e-3
    most = 200 if is_loose else 2000 if task.problem == "init" and task.nodes >= 10_000 else 10_000
    planning = planning_seconds(task, sweep_seconds(task, steps), 1.5, most, surrogate=min(1, 20 / steps))
    return Cost(planning, memory=tape_bytes(task._replace(steps=steps)) + newton_bytes(task))


@register(
    "horizon",
    "The plan with the lowest expected rate at the last step: certified for init with equal Δ, else mean-field.",
    turn=RESPONDS,
    optimises=True,
    cost=_cost,
    option_faults=_option_faults,
    suggested={"init": 5, "curing": 5},
)
def horizon(
    scenario: Scenario,
    step: Step = "last",
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = None,
) -> Plan:
    if step == "mean":
        weights = np.full(scenario.steps, 1 / scenario.steps)
        objective = f"mean infection rate over {scenario.steps} steps"
    else:
        weights = at_step(step if isinstance(step, int) else scenario.steps)
        objective = f"infection rate at step {len(weights)}"
    stopping = plan_stopping(scenario.network.nodes, tolerance, max_iterations)
    if scenario.problem == "curing":
        problem, exact = standing_offer_problem(scenario, weights), False
        scenario = scenario.changed(budget=_standing_budget(scenario.budget))
    else:
        problem = allocation_problem(scenario, weights)
        exact = adds_equally(scenario, len(weights))
    best = best_within(problem, scenario, stopping)
    offer = Fixed(best.solution.point)
    return best.plan(offer, objective) if exact else best.plan(offer, f"mean-field {objective}", MEAN_FIELD)


def _standing_budget(budget: Budget) -> Budget:
    """Return the limits on an offer that the schedule will multiply. Each product is then rounded on its own."""
    efforts = budget.distinct_efforts
    if efforts == [1]:
        return budget
    return replace(budget, cap=None if budget.cap is None else budget.ceilings / efforts[0], whole=False, efforts=None)
