"""Policy `horizon`: the best plan for a later step."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from polya_cli.model.offers import Fixed
from polya_cli.policies.optimising.options import MaxIterations, Tolerance, plan_stopping
from polya_cli.policies.optimising.planning import at_step, best_allocation, best_standing_offer
from polya_cli.policies.registry import RESPONDS, Cost, Options, Task, register
from polya_cli.policies.situation import Plan, Situation


def _step_or_word(value: Any) -> Any:
    if value not in ("last", "mean") and not (type(value) is int and value >= 1):
        raise ValueError("expected last, mean, or a step from 1 up")
    return value


Step = Annotated[int | str, BeforeValidator(_step_or_word), Field(description="last, mean (over steps) or a step")]


def _depends_on(problem: str) -> tuple[str, ...]:
    return (
        "rival_initial",
        "rival_offer",
        "own_offer" if problem == "init" else "own_initial",
        "steps",
        "window",
    )


def _option_faults(options: Options, steps: int, problem: str) -> dict[str, str]:
    too_late = isinstance(options["step"], int) and options["step"] > steps
    return {"step": f"there are only {steps} steps. Lower this, or raise `steps`"} if too_late else {}


def _cost(options: Options, task: Task) -> Cost:
    sweep = task.steps * (1.5e-5 + 3e-9 * task.links)
    return Cost(planning=(20 * sweep, 10_000 * sweep))


@register(
    "horizon",
    "The plan with the lowest expected rate at the last step: certified for init with equal Δ, else mean-field.",
    _depends_on,
    turn=RESPONDS,
    cost=_cost,
    option_faults=_option_faults,
)
def horizon(
    situation: Situation,
    step: Step = "last",
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = None,
) -> Plan:
    if step == "mean":
        weights = np.full(situation.steps, 1 / situation.steps)
        objective = f"mean infection rate over {situation.steps} steps"
    else:
        weights = at_step(step if isinstance(step, int) else situation.steps)
        objective = f"infection rate at step {len(weights)}"
    stopping = plan_stopping(situation.network.nodes, tolerance, max_iterations)
    if situation.problem == "curing":
        solution, approximate = best_standing_offer(situation, weights, stopping), True
    else:
        solution = best_allocation(situation, weights, stopping)
        approximate = len(weights) > 1 and not np.array_equal(situation.own_offer, situation.rival_offer)
    return Plan(
        Fixed(solution.point),
        solution.value,
        solution.gap,
        solution.converged,
        f"mean-field {objective}" if approximate else objective,
        approximate,
    )
