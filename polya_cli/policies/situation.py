"""What a policy is told, and what it answers. Policies see "own" and "rival", so either colour can play any."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import counted
from polya_cli.model.graph import Graph
from polya_cli.model.process import Offer
from polya_cli.networks.network import Network, graph_of

Problem = Literal["init", "curing"]


@dataclass(frozen=True, eq=False)
class Situation:
    network: Network
    problem: Problem
    colour: str
    budget: float
    rival_budget: float
    steps: int
    # The memory, or 0 if nothing is forgotten within the run.
    window: int
    seed: int
    # What is not yet chosen is taken as even. That includes the amounts this policy is to choose.
    own_initial: Floats
    rival_initial: Floats
    own_offer: Floats
    rival_offer: Floats

    @property
    def graph(self) -> Graph:
        return graph_of(self.network)

    def even(self, budget: float) -> Floats:
        return np.full(self.network.nodes, budget / self.network.nodes)


@dataclass(frozen=True, eq=False)
class Plan:
    """For init, `offer` is Fixed and holds the allocation."""

    offer: Offer
    # An optimising policy's objective (the rival's share, for its own colour), and how good its answer is.
    value: float | None = None
    gap: float | None = None
    converged: bool | None = None
    objective: str | None = None
    # If so, the gap measures only how stationary the answer is, and certifies nothing.
    approximate: bool = False
    notices: tuple[str, ...] = ()
    # For a user's policy: names its source, so that an edit sets its stored work aside.
    code: str | None = None


def require_balls(network: Network, urn_sizes: Floats) -> None:
    empty = np.flatnonzero(graph_of(network).super_urns(urn_sizes) <= 0)
    if len(empty):
        others = f" (so do those of {counted(len(empty) - 1, 'other node')})" if len(empty) > 1 else ""
        raise InputError(
            f"The super urn of node '{network.labels[empty[0]]}' starts with no balls{others}, so nothing can be "
            "drawn from it. Give that node or a neighbour some balls of either colour."
        )
