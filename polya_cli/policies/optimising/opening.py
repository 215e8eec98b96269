"""The first step of curing, with each colour at the first of its efforts that is not 0."""

from typing import NamedTuple

from polya_cli.model.exposure import FINE
from polya_cli.policies.optimising.stepwise.next_step import NextStep
from polya_cli.policies.situation import Situation


class Opening(NamedTuple):
    step: NextStep
    # One's own and the rival's, with the efforts applied.
    budgets: tuple[float, float]
    rival_effort: float


def opening(situation: Situation, rival_budget: float) -> Opening:
    rival, own = 1.0, 1.0
    if situation.schedule is not None:
        rival, own = (float(next(iter(efforts[efforts > 0]), 1.0)) for efforts in situation.schedule)
    budgets = situation.budget * own, rival_budget * rival
    step = NextStep(situation.graph, situation.own_initial, situation.rival_initial, budgets, FINE)
    return Opening(step, budgets, rival)
