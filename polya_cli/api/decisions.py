"""Answers outside any run: one policy's allocation, the least budget for a rate, and the equilibrium of a game."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from polya_cli.api.allocation import Allocation as Allocation
from polya_cli.api.allocation import allocation_of, by_label
from polya_cli.api.networks import as_network
from polya_cli.api.questions import Progress, Question
from polya_cli.basics.errors import InputError
from polya_cli.model.process import BLACK
from polya_cli.policies.catalogue import find_policy
from polya_cli.policies.optimising.equilibrium import game_objective, solve_game
from polya_cli.policies.users.plugins import load_plugins

log = logging.getLogger(__name__)

# As a spec would give it: 5, "10N", "gradient", {"red": 5, "black": 4}, {"policy": "horizon", "step": 10}.
Setting = float | str | Mapping[str, Any]


@dataclass(frozen=True)
class Equilibrium:
    black: dict[str, float]
    red: dict[str, float]
    value: float
    objective: str
    gap: float
    converged: bool


def allocate(
    network: Any,
    policy: str | Mapping[str, Any],
    budget: float | str = "10N",
    *,
    problem: str | None = None,
    red_budget: float | str = "10N",
    opponent: str | Mapping[str, Any] = "uniform",
    delta: Setting | None = None,
    initial: Setting | None = None,
    steps: int = 100,
    memory: int | None = None,
    seed: int = 1,
    plugins: Sequence[Path | str] = (),
    schedule: Mapping[Any, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    sites: int | None = None,
    cap: Any = None,
    whole: bool | None = None,
    reach: float | None = None,
    trials: int | None = None,
    progress: Progress | None = None,
) -> Allocation:
    """How black's policy splits its budget. For curing, that is the first step's offer.

    `sites`, `cap` and `whole` set those keys of `limits`. With `reach`, it splits the least budget that brings the
    rate at the last step down to that, and the search starts from `budget`.
    """
    if reach is not None and not (isinstance(reach, Real) and 0 < reach < 1):
        raise InputError(f"allocate: reach: expected a rate between 0 and 1, such as 0.25, but found {reach!r}.")
    load_plugins(plugins)
    given = {key: value for key, value in {"sites": sites, "cap": cap, "whole": whole}.items() if value is not None}
    spec: dict[str, Any] = {"problem": problem or _problem_for(policy), "budget": {"red": red_budget, "black": budget}}
    spec |= {"policies": [policy], "opponent": opponent, "delta": delta, "initial": initial, "schedule": schedule}
    spec |= {"limits": {**limits, **given} if isinstance(limits, Mapping) else limits or given or None}
    spec |= {"steps": steps, "memory": memory, "seed": seed, "trials": trials}
    network = as_network(network)
    question = Question("allocate", network, spec, progress)
    if reach is None:
        return allocation_of(question, network, question.experiment, question.stage(question.experiment).arm())
    found, arm = question.reach(float(reach))
    return replace(
        allocation_of(question, network, question.at(found.budget), arm),
        budget=found.budget if found.reached else None,
        nearest_budget=None if found.reached else found.budget,
        reached=found.reached,
        rate=found.rate.mean,
        rate_se=found.rate.se,
        budget_interval=found.interval,
    )


def _problem_for(policy: Any) -> str:
    name = policy.get("policy") if isinstance(policy, Mapping) else policy
    with suppress(InputError):  # The spec's check will say so.
        if "init" in find_policy(str(name)).refuses:
            return "curing"
    return "init"


def game(
    network: Any,
    budget: float | str = "10N",
    *,
    problem: str = "init",
    red_budget: float | str = "10N",
    delta: Setting | None = None,
    initial: Setting | None = None,
    steps: int = 100,
    memory: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    schedule: Mapping[Any, Any] | None = None,
    progress: Progress | None = None,
) -> Equilibrium:
    """The allocations, or first offers, from which neither colour gains more than `gap` by changing its own."""
    network = as_network(network)
    policy = {"policy": "equilibrium", "tolerance": tolerance, "max_iterations": max_iterations}
    spec = {"problem": problem, "budget": {"red": red_budget, "black": budget}, "policies": [policy]}
    settings = {"delta": delta, "initial": initial, "steps": steps, "memory": memory, "schedule": schedule}
    question = Question("game", network, spec | settings, progress)
    situation = question.stage(question.experiment).situation(BLACK)
    saddle = solve_game(situation, **question.experiment.policies[0].options)
    if not saddle.converged:
        log.warning(f"Not converged: the solver stopped at a gap of {saddle.gap:.2g}. Allow it more iterations.")
    black, red = by_label(network, saddle.minimiser), by_label(network, saddle.maximiser)
    return Equilibrium(black, red, float(saddle.value), game_objective(situation), saddle.gap, saddle.converged)
