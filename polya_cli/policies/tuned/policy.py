"""Registers `tuned`, and turns a situation into a fit and the fit into a plan."""

from typing import Annotated

import numpy as np
from pydantic import Field

from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import PROCESS_VERSION, Process
from polya_cli.policies.base import LAST, Cost, Options, ProblemSize, register
from polya_cli.simulation.plan import Guarantee, Plan
from polya_cli.simulation.scenario import Scenario
from polya_cli.utils.hashing import content_hash, release

Effort = Annotated[
    float, Field(ge=0.1, le=100, strict=True, description="how long to fit: 2 takes about twice as long as 1")
]

# Fewer threads are used than would hold more than this between them.
_THREADS_BYTES = 2 * 2**30


def _cost(options: Options, task: ProblemSize) -> Cost:
    from polya_cli.policies.tuned.training import rehearsal_bytes, scale_of

    pace = scale_of(task.nodes, task.steps, options["effort"], False).pace
    leg = pace.rounds * pace.batches * (3e-4 + task.steps * (2.5e-7 * task.nodes + 2e-8 * task.links))
    memory = rehearsal_bytes(task.nodes, task.steps, task.window)
    return Cost(
        planning=(4 * leg, 30 * leg),
        decision=8e-9 * task.nodes + 5e-10 * task.links + 1e-6,
        memory=max(memory, min(pace.batches * memory, _THREADS_BYTES)) + 6000 * task.nodes,
    )


@register(
    "tuned",
    "For curing: a rule fitted to simulated trials, for the lowest rate at the last step. No certificate.",
    optimises=True,
    turn=LAST,
    refuses={"init": "Use `horizon`, which finds the best initial balls for the last step"},
    suggested={"curing": 6},
    cost=_cost,
)
def tuned(scenario: Scenario, effort: Effort = 1.0) -> Plan:
    # These import numba, which a command that only names the policy should not wait for.
    from polya_cli.policies.tuned.evaluation import Arena, Crew
    from polya_cli.policies.tuned.fitting import FITTED, Fit
    from polya_cli.policies.tuned.rule import fitted_rule
    from polya_cli.policies.tuned.training import Notebook, rehearsal_bytes, scale_of

    scenario = _with_a_step_to_change(scenario)
    network, resources, rival = scenario.network, scenario.resources, scenario.rival_offer
    even = Fixed(scenario.budget.even())
    initial = scenario.rival_initial, scenario.own_initial
    process = Process(initial, (rival, even), scenario.steps, scenario.window or None, scenario.schedule)
    if not scenario.budget.total:
        return Plan(even)

    scale = scale_of(
        network.nodes, process.steps, effort, isinstance(rival, Adaptive) and not fitted_rule(rival, scenario.pooling)
    )
    threads = min(
        resources.threads, int(_THREADS_BYTES // rehearsal_bytes(network.nodes, process.steps, process.window))
    )
    key = f"tuned-{content_hash(PROCESS_VERSION, release(), scenario, float(effort))}"
    with Notebook(resources.checkpoints, key) as notebook, Crew(threads) as crew:
        fit = Fit(scenario, Arena(scenario.pooling, process, scenario.seed, crew, resources.report), scale, notebook)
        winner, plan, settled = fit.best()

    who = f"{scenario.colour}'s policy 'tuned'"
    fallback = f"On fresh trials {who} found nothing better than '{winner}', so it plays that."
    imitated = ("was fitted against an imitation of its rival, and checked on the real one",)
    guarantee = Guarantee(
        f"infection rate at step {scenario.steps}",
        converged=None if settled else False,
        assumptions=imitated if winner == FITTED and fit.imitates else (),
    )
    return Plan(plan.offer, guarantee, (*[fallback] * (winner != FITTED), *plan.notices))


def _with_a_step_to_change(scenario: Scenario) -> Scenario:
    """No offer changes the first step's draws, so a run of one step is planned for the step after it."""
    if scenario.steps > 1:
        return scenario
    schedule = None if scenario.schedule is None else np.repeat(scenario.schedule, 2, axis=1)
    return scenario.changed(steps=2, schedule=schedule)
