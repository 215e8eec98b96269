"""Who gets how much under one policy, with all that is known of how good that is."""

import logging
from dataclasses import dataclass, replace

from polya_cli.api.questions import Question
from polya_cli.basics.arrays import Floats
from polya_cli.model.process import BLACK
from polya_cli.networks.network import Network
from polya_cli.policies.registry import FIRST
from polya_cli.runner.setup.arms import Arm
from polya_cli.spec.experiment import Experiment, Limitations

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Allocation:
    amounts: dict[str, float]
    # `objective` says what `value` is. Each field is None where it does not exist.
    value: float | None
    objective: str | None
    gap: float | None
    converged: bool | None
    approximate: bool
    problem: str = "init"
    # Black's. None if `reach` found none.
    budget: float | None = None
    names: dict[str, str] | None = None
    # What the policy minimised, if that is not `value`. Then the gap and the next three are in these terms.
    planned_value: float | None = None
    planned_objective: str | None = None
    lower_bound: float | None = None
    rounding_cost: float | None = None
    ball_worth: float | None = None
    # `value`, less the same policy's with no limits.
    cost_of_limits: float | None = None
    # With `reach`. The rate is the last step's, at `budget`, or else at `nearest_budget`.
    reached: bool | None = None
    rate: float | None = None
    rate_se: float | None = None
    budget_interval: tuple[float | None, float | None] | None = None
    nearest_budget: float | None = None


def allocation_of(question: Question, network: Network, experiment: Experiment, arm: Arm) -> Allocation:
    for notice in dict.fromkeys(arm.notices):
        log.warning(notice)
    plan, limits, (value, objective) = arm.plan, experiment.limits, question.value(arm)

    def cost_beside(looser: Limitations | None) -> float | None:
        # A curing policy that plans for the whole run would take as long again, for a figure that is not its aim.
        if value is None or (experiment.problem == "curing" and experiment.policies[0].policy.turn != FIRST):
            return None
        other, _ = question.value(question.stage(replace(experiment, limits=looser)).arm())
        return None if other is None else value - other

    rounding_cost = plan.rounding_cost
    if limits and limits.whole and plan.value is None:
        rounding_cost = cost_beside(limits._replace(whole=False))
    return Allocation(
        by_label(network, arm.amounts),
        value,
        objective,
        plan.gap,
        arm.converged,
        arm.approximate,
        problem=experiment.problem,
        budget=experiment.budget[BLACK].total(network.nodes),
        names=dict(zip(network.labels, network.names, strict=True)) if network.names else None,
        planned_value=None if plan.objective == objective else plan.value,
        planned_objective=None if plan.objective == objective else plan.objective,
        lower_bound=plan.lower_bound,
        rounding_cost=rounding_cost,
        ball_worth=plan.ball_worth,
        cost_of_limits=cost_beside(None) if limits else None,
    )


def by_label(network: Network, amounts: Floats) -> dict[str, float]:
    return dict(zip(network.labels, amounts.tolist(), strict=True))
