"""Rough costs that the optimising policies share."""

import math

from polya_cli.model.expectation import TAPE_BYTES
from polya_cli.policies.registry import Task

# Evaluations in a search for sites: the fewest and the most.
SITE_EVALUATIONS = 100, 8000


def sweep_seconds(task: Task, steps: int) -> float:
    """For one gradient of the rate at that step."""
    return 5e-5 + steps * (2e-6 + 3e-9 * task.links)


def exposure_seconds(task: Task) -> float:
    """For one expected exposure, with its gradients."""
    return 5e-5 + 1e-7 * task.nodes + (4e-8 if task.weighted else 1e-8) * task.links


def tape_bytes(task: Task) -> float:
    checkpoints = 32 * task.nodes * math.sqrt(task.steps * (2 + task.window))
    return min(16 * task.nodes * task.steps, TAPE_BYTES + checkpoints)


def newton_bytes(task: Task) -> float:
    """For the factor behind Newton's steps, which only init takes."""
    return min(4e8, 12 * task.nodes**1.5) * (task.problem == "init")


def planning_seconds(task: Task, evaluation: float, fewest: float, most: int, sketch: float = 1) -> tuple[float, float]:
    """From the evaluations that a plan takes. A search for sites adds its own, at `sketch` times the cost."""
    searching = [count * sketch * (task.sites is not None) for count in SITE_EVALUATIONS]
    return evaluation * (fewest + searching[0]), evaluation * (most + searching[1])
