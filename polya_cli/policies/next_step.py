"""One step of curing as a problem for the solvers: the best reply to an offer, and the equilibrium."""

from polya_cli.arrays import Floats
from polya_cli.model.exposure import Accuracy, ExpectedExposure
from polya_cli.model.graph import Graph
from polya_cli.solvers.frank_wolfe import frank_wolfe
from polya_cli.solvers.saddle import Pair, Saddle, extragradient
from polya_cli.solvers.simplex import Limits, Solution
from polya_cli.solvers.spectral import spectral_projected_gradient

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
        self.exposure = ExpectedExposure(graph, rival, own, sum(budgets), accuracy)

    def best_reply(self, rival_offer: Floats, start: Floats, limits: Limits, solver: str) -> Solution:
        def objective(offer: Floats) -> tuple[float, Floats]:
            return self.exposure(offer, rival_offer)[:2]

        if solver == "frank-wolfe":
            return frank_wolfe(objective, start, self._budgets[0], limits)
        return spectral_projected_gradient(
            objective, start, self._budgets[0], lambda offer: self._curvature(offer, rival_offer, 0), limits
        )

    def equilibrium(self, start: Pair, limits: Limits) -> Saddle:
        def curvature(offer: Floats, rival_offer: Floats) -> Pair:
            return self._curvature(offer, rival_offer, 0), self._curvature(offer, rival_offer, 1)

        return extragradient(self.exposure, start, self._budgets, curvature, limits)

    def _curvature(self, offer: Floats, rival_offer: Floats, player: int) -> Floats:
        """Second derivatives by one player's offer, as though every urn gained what it expects to."""
        sums, exposure = self._graph.super_urns, self.exposure
        chances = exposure.black_share, exposure.red_share
        own = exposure.super_black + sums(chances[0] * offer)
        rival = exposure.super_red + sums(chances[1] * rival_offer)
        size = own + rival
        return chances[player] * sums((rival, own)[player] / (size * size * size)) * (2 / len(size))
