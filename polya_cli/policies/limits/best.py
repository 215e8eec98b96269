"""The best amounts within the limits, and how far from the best possible they may be."""

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.model.offers import Offer
from polya_cli.policies.limits import whole
from polya_cli.policies.limits.guards import choose_guards
from polya_cli.policies.limits.room import ceilings
from polya_cli.policies.limits.sites import search, try_every_set
from polya_cli.policies.limits.swaps import Ground
from polya_cli.policies.optimising.programme import Programme
from polya_cli.policies.situation import Limits, Plan, Situation
from polya_cli.solvers.simplex import Objective, Solution, Stopping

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
