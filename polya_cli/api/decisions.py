"""Answers that need no simulation: one policy's allocation, and the equilibrium of a game."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polya_cli.api.networks import as_network
from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.model.process import BLACK, RED
from polya_cli.model.turns import first_offers
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.optimising.equilibrium import game_objective, solve_game
from polya_cli.policies.optimising.next_step import OBJECTIVE, expected_exposure
from polya_cli.policies.users.plugins import load_plugins
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.exact import exact_curve
from polya_cli.runner.setup.arms import Stage
from polya_cli.runner.setup.plans import Plans
from polya_cli.spec.experiment import Experiment
from polya_cli.spec.loading import load_spec

log = logging.getLogger(__name__)

# As a spec would give it: 5, "10N", "gradient", {"red": 5, "black": 4}, {"policy": "horizon", "step": 10}.
Setting = float | str | Mapping[str, Any]

# What the caller knows these keys of the spec as.
_ARGUMENTS = {"budget.black": "budget", "budget.red": "red budget", "policies.0": "policy"}


@dataclass(frozen=True)
class Allocation:
    amounts: dict[str, float]
    # `objective` says what `value` is. Each of these is None where it does not exist.
    value: float | None
    objective: str | None
    gap: float | None
    converged: bool | None
    approximate: bool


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
    problem: str = "init",
    red_budget: float | str = "10N",
    opponent: str | Mapping[str, Any] = "uniform",
    delta: Setting | None = None,
    initial: Setting | None = None,
    steps: int = 100,
    memory: int | None = None,
    seed: int = 1,
    plugins: Sequence[Path | str] = (),
) -> Allocation:
    """How black's policy splits its budget. For curing, that is the first step's offer."""
    load_plugins(plugins)
    settings = {
        "opponent": opponent,
        "delta": delta,
        "initial": initial,
        "steps": steps,
        "memory": memory,
        "seed": seed,
    }
    network = as_network(network)
    experiment = _experiment("allocate", network, problem, policy, budget, red_budget, settings)
    arm = Stage(experiment, network, experiment.policies[0], Plans(Checkpoints())).arm()
    for notice in dict.fromkeys(arm.notices):
        log.warning(notice)
    value, objective = arm.plan.value, arm.plan.objective
    if experiment.problem == "curing":
        offers = first_offers(graph_of(network), arm.process)
        value = expected_exposure(graph_of(network), arm.process.initial, offers[RED], offers[BLACK])
        objective = OBJECTIVE
    elif value is None and (exact := exact_curve(network, arm.process)):
        value, objective = float(exact.rates[-1]), f"infection rate at step {experiment.steps}"
    return Allocation(_by_label(network, arm.amounts), value, objective, arm.plan.gap, arm.converged, arm.approximate)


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
) -> Equilibrium:
    """The allocations, or first offers, from which neither colour gains more than `gap` by changing its own."""
    network = as_network(network)
    policy = {"policy": "equilibrium", "tolerance": tolerance, "max_iterations": max_iterations}
    settings = {"delta": delta, "initial": initial, "steps": steps, "memory": memory}
    experiment = _experiment("game", network, problem, policy, budget, red_budget, settings)
    choice = experiment.policies[0]
    situation = Stage(experiment, network, choice, Plans(Checkpoints())).situation(BLACK)
    saddle = solve_game(situation, **choice.options)
    if not saddle.converged:
        log.warning(f"Not converged: the solver stopped at a gap of {saddle.gap:.2g}. Allow it more iterations.")
    black, red = _by_label(network, saddle.minimiser), _by_label(network, saddle.maximiser)
    return Equilibrium(black, red, float(saddle.value), game_objective(situation), saddle.gap, saddle.converged)


def _experiment(
    called: str,
    network: Network,
    problem: str,
    policy: Any,
    budget: Any,
    red_budget: Any,
    settings: dict[str, Any],
) -> Experiment:
    spec = {
        "network": network,
        "problem": problem,
        "budget": {"red": red_budget, "black": budget},
        "policies": [policy],
    }
    given = {key: value for key, value in settings.items() if value is not None}
    try:
        return load_spec(spec | given, called=called).cases[0].experiment
    except InputError as error:
        message = str(error)
        for key, argument in _ARGUMENTS.items():
            message = message.replace(f"{called}: {key}", f"{called}: {argument}")
        raise InputError(message) from None


def _by_label(network: Network, amounts: Floats) -> dict[str, float]:
    return dict(zip(network.labels, amounts.tolist(), strict=True))
