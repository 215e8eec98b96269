"""Policy `gradient`: the best choice for the very next step."""

import numpy as np

from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.exposure import FINE
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.policies.optimising.closed_loop import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, BestReplies
from polya_cli.policies.optimising.next_step import OBJECTIVE, NextStep
from polya_cli.policies.optimising.options import MaxIterations, Solver, Tolerance, plan_stopping
from polya_cli.policies.optimising.planning import at_step, best_allocation
from polya_cli.policies.registry import RESPONDS, Cost, Options, Task, register
from polya_cli.policies.situation import Plan, Situation


def _depends_on(problem: str) -> tuple[str, ...]:
    return ("rival_initial",) if problem == "init" else ("rival_initial", "own_initial", "rival_offer")


def _cost(options: Options, task: Task) -> Cost:
    return Cost(decision=(5e-4 + 1e-6 * task.nodes + 7e-8 * task.links) * (task.problem == "curing"))


@register(
    "gradient",
    "The lowest rate at step 1 (init), or the lowest expected exposure at every step (curing).",
    _depends_on,
    turn=RESPONDS,
    cost=_cost,
)
def gradient(
    situation: Situation,
    solver: Solver = "spectral",
    tolerance: Tolerance = None,
    max_iterations: MaxIterations = None,
) -> Plan:
    nodes, budget = situation.network.nodes, situation.budget
    if situation.problem == "init":
        best = best_allocation(situation, at_step(1), plan_stopping(nodes, tolerance, max_iterations, solver), solver)
        return Plan(Fixed(best.point), best.value, best.gap, best.converged, "infection rate at step 1")

    # Every trial starts alike, so the first step is solved once, and to the full.
    budgets = budget, float(situation.rival_offer.sum())
    step = NextStep(situation.graph, situation.own_initial, situation.rival_initial, budgets, FINE)
    start = budget * (np.arange(nodes) == 0) if solver == "frank-wolfe" else situation.even(budget)
    first = step.best_reply(situation.rival_offer, start, plan_stopping(nodes, None, max_iterations, solver), solver)
    stopping = tolerance or DEFAULT_TOLERANCE, max_iterations or DEFAULT_MAX_ITERATIONS
    rule = BestReplies(situation.network, budgets, *stopping, first.point, solver)
    offer = Adaptive(rule, budget, fingerprint("gradient", stopping, solver, first.point), responds=True, by_trial=True)
    return Plan(offer, first.value, first.gap, first.converged, OBJECTIVE)
