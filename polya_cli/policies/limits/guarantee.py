"""One side of a game within limits: the amounts that hold the rival's best reply down furthest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.policies.limits import whole
from polya_cli.policies.limits.best import Best, best_within, only_at
from polya_cli.policies.limits.room import by_falling, ceilings, choose_sites
from polya_cli.policies.optimising.programme import Programme
from polya_cli.policies.situation import Limits, Situation
from polya_cli.solvers.saddle import Saddle
from polya_cli.solvers.simplex import Solution, Stopping, marginal

# Sites are searched this many times, each against the mean of the rival's replies so far.
_ROUNDS = 2
# The games on the way to the sites are solved no further than this.
_ROUGH = Stopping(1e-3, 300)


class Game(NamedTuple):
    solve: Callable[[Stopping, Floats | None], Saddle]
    # One's own problem against given amounts of the rival's, and the rival's against one's own.
    against: Callable[[Floats], Programme]
    rivals: Callable[[Floats], Programme]


def safest_within(game: Game, situation: Situation, stopping: Stopping, peak: float) -> tuple[Best, Saddle]:
    """Also gives the equilibrium on the chosen sites, before any rounding."""
    limits = situation.limits or Limits()
    cap = ceilings(limits, situation.network.nodes)
    given = None if limits.cap is None else cap
    saddle = relaxed = game.solve(stopping, given)

    def worth(amounts: Floats) -> float:
        # At a saddle point the rival's change of reply is of second order.
        if not saddle.maximiser.any() and situation.problem == "init":
            return 0.0
        return 0.0 - marginal(
            amounts, np.ascontiguousarray(game.against(saddle.maximiser).objective(amounts)[1]), given
        )

    has_few_sites = limits.sites is not None and limits.sites < np.count_nonzero(cap)
    if not (situation.budget and (has_few_sites or limits.whole)):
        solution = Solution(saddle.minimiser, saddle.value, saddle.gap, saddle.converged, worth(saddle.minimiser))
        return Best(solution, given, saddle.minimiser), saddle

    def worst_case(amounts: Floats) -> Solution:
        reply = game.rivals(amounts).solve(stopping)
        return reply._replace(point=amounts, value=1 - reply.value)

    if has_few_sites:
        given = cap = _sites(game, situation, limits._replace(whole=False, cap=cap), relaxed, peak)
        saddle = game.solve(stopping._replace(tolerance=max(stopping.tolerance, 1e-5)), cap)
    found, rounding_cost = worst_case(saddle.minimiser), None
    if limits.whole:
        unrounded, found = found, worst_case(whole.rounded(found.point, cap, np.zeros(len(cap), np.bool_)))
        rounding_cost = max(found.value - unrounded.value, 0.0)
    bound = max(min(relaxed.value - relaxed.gap, found.value), 0.0)
    converged = relaxed.converged and saddle.converged and found.converged
    solution = Solution(found.point, found.value, found.value + found.gap - bound, converged, worth(saddle.minimiser))
    return Best(solution, given, saddle.minimiser, bound, rounding_cost), saddle


def _sites(game: Game, situation: Situation, limits: Limits, relaxed: Saddle, peak: float) -> Floats:
    """The cap, with 0 away from the sites."""
    cap = ceilings(limits, situation.network.nodes)
    tried = [only_at(np.flatnonzero(choose_sites(by_falling(relaxed.minimiser), cap, limits.sites, peak)), cap)]
    saddles = [game.solve(_ROUGH, tried[0])]
    for _ in range(_ROUNDS):
        rival = np.mean([saddle.maximiser for saddle in [relaxed, *saddles]], axis=0)
        proposed = best_within(game.against(rival), situation, limits, _ROUGH, peak).cap
        if proposed is None or any(np.array_equal(proposed, other) for other in tried):
            break
        tried.append(proposed)
        saddles.append(game.solve(_ROUGH, proposed))
    return tried[int(np.argmin([saddle.value + saddle.gap for saddle in saddles]))]
