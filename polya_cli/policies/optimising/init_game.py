"""The initialization game: both colours choose their initial balls, and add the same Δ afterwards."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.model.expectation import Expectation
from polya_cli.model.process import BLACK, RED
from polya_cli.policies.optimising.planning import adds_equally, at_step
from polya_cli.policies.optimising.progress import until_stalled
from polya_cli.policies.situation import Situation, require_balls
from polya_cli.solvers.mirror import mirror_prox
from polya_cli.solvers.saddle import Saddle, shared_proportions
from polya_cli.solvers.simplex import Stopping


def init_game(situation: Situation, stopping: Stopping, cap: Floats | None = None) -> Saddle:
    """The situation's own colour is the minimiser, and the cap is its alone."""
    graph, budgets = situation.graph, (situation.budget, situation.rival_budget)
    allowed = np.ones(graph.nodes) if cap is None else 1.0 * (cap > 0)
    require_balls(situation.network, budgets[0] * allowed + budgets[1])
    if not adds_equally(situation, situation.steps):
        raise InputError(
            "The initialization game is solved only where a draw adds the same Δ for both colours, on the same "
            "schedule. Make the two equal, or use the policy `horizon` against a fixed opponent."
        )
    offers, weights = (situation.rival_offer, situation.own_offer), at_step(situation.steps)
    timing = situation.window, situation.schedule, situation.aids.threads

    def payoff(own: Floats, rival: Floats) -> tuple[float, Floats, Floats]:
        result = Expectation(graph, (rival, own), offers, *timing).gradient(weights)
        return result.value, result.initial[BLACK], result.initial[RED]

    watch = until_stalled(situation.aids.report)
    if cap is None:
        return shared_proportions(payoff, graph.nodes, budgets, stopping, watch)
    return mirror_prox(payoff, budgets, stopping, cap, watch)
