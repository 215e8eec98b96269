"""Registers `tuned`, and turns a situation into a fit and the fit into a plan."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import PROCESS_VERSION, Process
from polya_cli.policies.base import LAST, Cost, Options, Task, register
from polya_cli.simulation.scenario import Plan, Situation
from polya_cli.utils.hashing import fingerprint

Effort = Annotated[
    float, Field(ge=0.1, le=100, strict=True, description="how long to fit: 2 takes about twice as long as 1")
]

# Fewer threads are used than would hold more than this between them.
_THREADS_BYTES = 2 * 2**30


def _cost(options: Options, task: Task) -> Cost:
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
    # It follows from all that the rival would ever do, and keeps its own work in the store.
    depends_on=None,
    turn=LAST,
    refuses={"init": "Use `horizon`, which finds the best initial balls for the last step"},
    suggested={"curing": 6},
    cost=_cost,
)
def tuned(situation: Situation, effort: Effort = 1.0) -> Plan:
    # These import numba, which a command that only names the policy should not wait for.
    from polya_cli.policies.tuned.evaluation import Arena, Crew
    from polya_cli.policies.tuned.fitting import FITTED, Fit
    from polya_cli.policies.tuned.rule import fitted_rule
    from polya_cli.policies.tuned.training import Notebook, rehearsal_bytes, scale_of

    situation = _with_a_step_to_change(situation)
    network, aids, rival = situation.network, situation.aids, situation.rival_play
    even = Fixed(situation.even(situation.budget))
    initial = situation.rival_initial, situation.own_initial
    process = Process(initial, (rival, even), situation.steps, situation.window or None, situation.schedule)
    if not situation.budget:
        return Plan(even)

    scale = scale_of(
        network.nodes, process.steps, effort, isinstance(rival, Adaptive) and not fitted_rule(rival, situation.graph)
    )
    threads = min(aids.threads, int(_THREADS_BYTES // rehearsal_bytes(network.nodes, process.steps, process.window)))
    with Notebook(aids.store, _key(situation, effort)) as notebook, Crew(threads) as crew:
        fit = Fit(situation, Arena(situation.graph, process, situation.seed, crew, aids.report), scale, notebook)
        winner, plan, settled = fit.best()

    who, notices = f"{situation.colour}'s policy 'tuned'", []
    if winner != FITTED:
        notices.append(f"On fresh trials {who} found nothing better than '{winner}', so it plays that.")
    elif fit.imitates:
        notices.append(
            f"Approximation: {who} was fitted against an imitation of its rival, and checked on the real one."
        )
    if not settled:
        notices.append(f"Not converged: {who} was still improving when its fit ended. Raise its effort.")
    return Plan(plan.offer, notices=(*notices, *plan.notices))


def _with_a_step_to_change(situation: Situation) -> Situation:
    """No offer changes the first step's draws, so a run of one step is planned for the step after it."""
    if situation.steps > 1:
        return situation
    schedule = None if situation.schedule is None else np.repeat(situation.schedule, 2, axis=1)
    return replace(situation, steps=2, schedule=schedule)


def _key(situation: Situation, effort: float) -> str:
    network = situation.network.digest, situation.network.exact_centrality
    sides = situation.own_initial, situation.rival_initial, situation.budget, situation.rival_play.key
    run = situation.steps, situation.window, situation.schedule, situation.limits, situation.seed
    return "tuned-" + fingerprint(PROCESS_VERSION, network, sides, run, float(effort))
