"""Rough time and memory, from sizes alone. On the shipped specs, the times are within a factor of three."""

import math
from pathlib import Path
from typing import NamedTuple

import psutil

from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import counted, size
from polya_cli.compiled.kernel import LANES
from polya_cli.model.expectation import TAPE_BYTES
from polya_cli.model.process import window_of
from polya_cli.networks.network import Network
from polya_cli.runner.workers.tasks import Engine
from polya_cli.spec.experiment import Choice, Experiment, Spending

# Solver evaluations in one closed-loop decision, relative to `gradient`.
_DECISION_EFFORT = {"gradient": 1, "equilibrium": 10}
# Passes over the whole horizon that a plan takes.
_PLAN_SWEEPS = {"horizon": 60, "equilibrium": 200}


class Estimate(NamedTuple):
    seconds: float
    memory: float


def _links(network: Network) -> float:
    """The terms of all neighbour sums, counted dearer once the urns no longer fit in the cache."""
    return (network.nodes + 2 * network.edges) * (1 + 2 * min(1, network.nodes / 200_000))


def _curing_choices(experiment: Experiment, black: Choice) -> list[Choice]:
    return [supply.choice for supply in experiment.supplies(black)[1] if isinstance(supply, Spending)]


def trial_seconds(experiment: Experiment, network: Network, black: Choice, engine: Engine) -> float:
    step = (1.3e-9 * network.nodes + 0.2e-9 * _links(network)) * (20 if engine == "numpy" else 1) + 3e-8
    if experiment.problem == "curing":
        step *= 1.5
    if experiment.memory:
        step *= 2.5
    for choice in _curing_choices(experiment, black):
        step += _DECISION_EFFORT.get(choice.policy.name, 0) * (5e-4 + 1e-6 * network.nodes + 7e-8 * _links(network))
        if choice.policy.users_function:
            step += 4e-5 + 3e-8 * network.nodes
    return step * experiment.steps


def estimate(experiment: Experiment, network: Network, engine: Engine, workers: int) -> Estimate:
    nodes, steps, policies = network.nodes, experiment.steps, experiment.policies
    window = window_of(experiment.memory, steps)
    simulation = experiment.trials * sum(trial_seconds(experiment, network, black, engine) for black in policies)
    sweeps = sum(_PLAN_SWEEPS.get(black.policy.name, 0) + 1 for black in policies)
    planning = sweeps * steps * (1.5e-5 + 3e-9 * _links(network))

    curing = [choice.policy for black in policies for choice in _curing_choices(experiment, black)]
    between_steps = engine == "numpy" or any(
        policy.name in _DECISION_EFFORT or policy.users_function for policy in curing
    )
    arrays = 6 + (2 * window + 2 if window else 0) + (24 if between_steps else 0)
    busy = min(workers, math.ceil(experiment.trials / LANES) * len(policies))
    simulating = busy * 8 * LANES * (arrays * nodes + 16 * steps)
    tape = min(16 * nodes * steps, TAPE_BYTES + 32 * nodes * math.sqrt(steps * (2 + window))) + 8 * nodes * window
    tables = len(policies) * (400 * steps + 200 * nodes + 32 * experiment.trials)
    memory = 4e8 + 150 * nodes + 80 * network.edges + tables + max(simulating, tape)
    return Estimate(planning + simulation / max(workers, 1), memory)


def machine_memory() -> float:
    """The machine's memory, or this container's share of it."""
    limit = Path("/sys/fs/cgroup/memory.max")
    share = limit.read_text().strip() if limit.is_file() else ""
    return min(psutil.virtual_memory().total, int(share) if share.isdecimal() else math.inf)


def require_room(experiment: Experiment, network: Network, engine: Engine, workers: int) -> None:
    needed = estimate(experiment, network, engine, workers).memory
    if needed > machine_memory():
        raise InputError(
            f"This run needs about {size(needed)} of memory with {counted(workers, 'worker')}, and the machine "
            f"has {size(machine_memory())}. Use fewer --workers, a shorter `memory`, or fewer steps or policies."
        )
    if experiment.trials * network.nodes**2 >= 2**63:
        raise InputError(f"trials: at most {2**63 // network.nodes**2:,} can be summed on a network this large.")
