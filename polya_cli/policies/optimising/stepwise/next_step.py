"""One step of curing as a problem for the solvers: the best reply to an offer, and the equilibrium."""

from polya_cli.basics.arrays import Floats
from polya_cli.model.exposure import Accuracy, ExpectedExposure
from polya_cli.model.graph import Graph
from polya_cli.policies.optimising.programme import Programme
from polya_cli.solvers.saddle import Pair, Saddle, extragradient
from polya_cli.solvers.simplex import Solution, Stopping, Watch, fitted, never

OBJECTIVE = "expected exposure after the first step"


def expected_exposure(graph: Graph, urns: Pair, red_offer: Floats, black_offer: Floats) -> float:
    """From red's and black's urns."""
    return ExpectedExposure(graph, *urns, float(red_offer.sum() + black_offer.sum()))(black_offer, red_offer)[0]


class NextStep:
    """The rival's expected share of the super urns after the next draw. "Own" minimises it."""

    def __init__(
        self, graph: Graph, own: Floats, rival: Floats, budgets: tuple[float, float], accuracy: Accuracy
    ) -> None:
        self._graph, self._budgets = graph, budgets
        self.exposure = exposure = ExpectedExposure(graph, rival, own, sum(budgets), accuracy)
        self._balls = exposure.super_black, exposure.super_red
        self._chances = exposure.black_share, exposure.red_share

    def best_reply(
        self, rival_offer: Floats, start: Floats, stopping: Stopping, solver: str, cap: Floats | None = None
    ) -> Solution:
        """`start` is taken as it is, so it must spend the budget within the cap."""
        return self.programme(rival_offer, solver).search(start, stopping, cap)

    def programme(self, rival_offer: Floats, solver: str = "spectral") -> Programme:
        def objective(offer: Floats) -> tuple[float, Floats]:
            return self.exposure.for_black(offer, rival_offer)

        rival = self._expected(rival_offer, 1)

        def curvature(offer: Floats) -> Floats:
            return self._curvature((self._expected(offer, 0), rival), 0)

        return Programme(self._graph.nodes, self._budgets[0], objective, curvature, solver=solver)

    def equilibrium(self, start: Pair, stopping: Stopping, cap: Floats | None = None, watch: Watch = never) -> Saddle:
        def curvature(offer: Floats, rival_offer: Floats) -> Pair:
            balls = self._expected(offer, 0), self._expected(rival_offer, 1)
            return self._curvature(balls, 0), self._curvature(balls, 1)

        if cap is not None:
            start = fitted(start[0], self._budgets[0], cap), start[1]
        return extragradient(self.exposure, start, self._budgets, curvature, stopping, cap, watch)

    def _expected(self, offer: Floats, player: int) -> Floats:
        """The player's balls in each super urn, if every urn gained what it expects to."""
        return self._balls[player] + self._graph.super_urns(self._chances[player] * offer)

    def _curvature(self, balls: Pair, player: int) -> Floats:
        """Second derivatives by one player's offer, at super urns that hold those balls."""
        size = balls[0] + balls[1]
        bend = balls[1 - player] / (size * size * size)
        return self._chances[player] * self._graph.over_listeners_squared(bend) * (2 / len(size))
