"""The options that the optimising policies share, and their defaults.

Rough costs that the optimising policies share.

Nodes that must get something, because a super urn would be empty without them.

The best amounts within the limits, and how far from the best possible they may be.
"""

import heapq
import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from polya_cli.errors import InputError
from polya_cli.model.budget import ceilings
from polya_cli.model.expectation import TAPE_BYTES
from polya_cli.model.offers import Offer
from polya_cli.optimize import integer as whole
from polya_cli.optimize.problem import Programme
from polya_cli.optimize.simplex import Objective, Solution, Stopping
from polya_cli.optimize.sites import Ground, search, try_every_set
from polya_cli.policies.base import Task
from polya_cli.simulation.scenario import Limits, Plan, Situation
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.text import counted

Tolerance = Annotated[
    float | None,
    Field(gt=0, allow_inf_nan=False, strict=True, description="the gap at which the solver stops"),
]
MaxIterations = Annotated[int | None, Field(ge=1, strict=True, description="when the solver gives up")]
Solver = Annotated[Literal["spectral", "frank-wolfe"], Field(description="spectral, or the study's frank-wolfe")]

# Beyond this many nodes an evaluation takes seconds, and a gap far below the error bars is not worth minutes.
LARGE_NETWORK = 50_000


def plan_stopping(
    nodes: int, tolerance: float | None = None, max_iterations: int | None = None, solver: str = "spectral"
) -> Stopping:
    """For a problem that is solved once."""
    loose = solver == "frank-wolfe" or nodes > LARGE_NETWORK
    return Stopping(tolerance or (1e-3 if loose else 1e-8), max_iterations or 20_000)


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


def choose_guards(situation: Situation, limits: Limits, cap: Floats, amounts: Floats) -> Mask:
    """A few nodes that between them reach every super urn that has none of the rival's balls. It is a greedy cover."""
    guards = np.zeros(len(cap), np.bool_)
    empty = situation.graph.super_urns(situation.rival_initial) <= 0
    if situation.problem != "init" or not empty.any():
        return guards
    unopposed, reach = int(empty.sum()), (situation.graph.matrix > 0).tocsc()
    # Where sites are not scarce, a node that is to get a ball anyway costs nothing.
    costly = (amounts < 1) | (limits.sites is not None)

    def entry(node: int) -> tuple[bool, int, float, int]:
        reached = reach.indices[reach.indptr[node] : reach.indptr[node + 1]]
        return bool(costly[node]), -int(empty[reached].sum()), -float(amounts[node]), node

    queue = sorted(entry(node) for node in np.flatnonzero(cap > 0).tolist())
    while queue:
        stale = heapq.heappop(queue)
        fresh = _, gain, _, node = entry(stale[-1])
        if gain and fresh == stale:
            guards[node] = True
            empty[reach.indices[reach.indptr[node] : reach.indptr[node + 1]]] = False
        elif gain:
            heapq.heappush(queue, fresh)
    needed = int(guards.sum())
    if needed > min(limits.sites or needed, situation.budget if limits.whole else needed):
        scarce = (
            counted(limits.sites, "site") if limits.sites and limits.sites < needed else "whole balls of its budget"
        )
        raise InputError(
            f"Red has no balls in {counted(unopposed, 'super urn')}, and none may start empty. The fewest nodes found "
            f"from which black reaches them all are {needed:,}, which is more than the {scarce}. "
            "Loosen the limits, or let red start with some balls at every node."
        )
    return guards


# The share of the budget that a guard holds while sites are searched. Any amount would do.
_SLIVER = 1e-12


class Best(NamedTuple):
    # Its gap is the distance to `lower_bound`, where there is one.
    solution: Solution
    # What each node may get, which is 0 away from the chosen sites.
    cap: Floats | None
    unrounded: Floats
    lower_bound: float | None = None
    rounding_cost: float | None = None

    def plan(self, offer: Offer, objective: str, approximate: bool = False) -> Plan:
        found = self.solution
        return Plan(
            offer,
            found.value,
            found.gap,
            found.converged,
            objective,
            approximate,
            # A local minimum bounds nothing.
            lower_bound=None if approximate else self.lower_bound,
            rounding_cost=self.rounding_cost,
            ball_worth=found.worth,
        )


def best_within(
    programme: Programme,
    situation: Situation,
    limits: Limits | None,
    stopping: Stopping,
    peak: float = 0.0,
    moves: int = whole.MOVES,
) -> Best:
    """The sites will have room for `peak`, if that is more than the budget. `moves` improve on plain rounding."""
    limits = limits or Limits()
    cap = ceilings(limits, situation.network.nodes)
    given = None if limits.cap is None else cap
    found = relaxed = programme.solve(stopping, given)
    if not programme.budget or (limits.sites is None and not limits.whole):
        return Best(found, given, found.point)

    bound, rounding_cost = relaxed.value - relaxed.gap, None
    guards = choose_guards(situation, limits, cap, relaxed.point)
    if limits.sites is not None and limits.sites < np.count_nonzero(cap):
        ground = _ground(programme, cap, max(peak, programme.budget), guards)
        sites = ground.most_useful(relaxed.point, limits.sites)
        if np.count_nonzero(relaxed.point[sites]) < np.count_nonzero(relaxed.point):
            sketch = programme.sketch and _guarded(programme.sketch, guards, programme.budget)
            layout = search(ground, sketch, relaxed.point, limits.sites, situation.aids.report)
            layout, proved = try_every_set(ground, layout, limits.sites)
            sites, bound = layout.sites, max(bound, proved)
            found = programme.solve(stopping, only_at(sites, cap), layout.amounts)
        given = cap = only_at(sites, cap)

    unrounded = found.point
    if limits.whole:
        balls = whole.rounded(unrounded, cap, guards)
        balls = whole.improved(programme.objective, programme.curvature, balls, cap, guards, moves)
        value = float(programme.objective(balls)[0])
        rounding_cost = max(value - found.value, 0.0)
        found = found._replace(point=balls, value=value, worth=whole.next_ball_worth(programme.objective, balls, cap))
    bound = max(min(bound, found.value), 0.0)
    found = found._replace(gap=found.value - bound, converged=found.converged and relaxed.converged)
    return Best(found, given, unrounded, bound, rounding_cost)


def _ground(programme: Programme, cap: Floats, peak: float, guards: Mask) -> Ground:
    objective, sliver = _guarded(programme.objective, guards, programme.budget), guards * _SLIVER * programme.budget
    return Ground(objective, lambda amounts: programme.curvature(amounts + sliver), programme.budget, cap, peak, guards)


def _guarded(objective: Objective, guards: Mask, budget: float) -> Objective:
    sliver = guards * _SLIVER * budget
    return lambda amounts: objective(amounts + sliver)


def only_at(sites: Ints, cap: Floats) -> Floats:
    kept = np.zeros(len(cap))
    kept[sites] = cap[sites]
    return kept
