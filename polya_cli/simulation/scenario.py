"""What a policy is told, and what it answers. Policies see "own" and "rival", so either colour can play any."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from polya_cli.errors import InputError
from polya_cli.model.offers import Offer
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.network.network import Network
from polya_cli.utils.arrays import Floats
from polya_cli.utils.text import counted

Problem = Literal["init", "curing"]


class Limits(NamedTuple):
    """On an allocation, or on every offer as it is made, with its effort applied."""

    # The most nodes that may get anything. For curing they are the same nodes all through the run.
    sites: int | None = None
    cap: Floats | None = None
    whole: bool = False


class Store(Protocol):
    def get(self, key: str) -> dict[str, Any] | None: ...

    def put(self, key: str, **arrays: Any) -> None: ...


@dataclass(frozen=True)
class Resources:
    """What a long plan may use. None of it may change the answer."""

    threads: int = 1
    # Shows a few words on how far it has come, such as "gap 2e-5".
    report: Callable[[str], None] = lambda words: None
    # Keeps named arrays from one run to the next.
    store: Store | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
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
    # The first offers, at an effort of 1.
    own_offer: Floats
    rival_offer: Floats
    # How the rival makes all its offers.
    rival_play: Offer
    # (2, steps): what the rival's offers, and then one's own, are multiplied by. None if that is always 1.
    # In that order it is the schedule of a process in which one plays black.
    schedule: Floats | None = None
    limits: Limits | None = None
    resources: Resources = field(default_factory=Resources)

    @property
    def pooling(self) -> PoolingMatrix:
        return self.network.pooling

    def even(self, budget: float) -> Floats:
        return np.full(self.network.nodes, budget / self.network.nodes)


@dataclass(frozen=True, eq=False)
class Plan:
    """For init, `offer` is Fixed and holds the allocation. The other fields are plain data, and stored as JSON."""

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
    # Under `sites` or `whole`, which are not convex: what no allocation within the limits can go below.
    lower_bound: float | None = None
    # How much of `value` is owed to rounding to whole balls.
    rounding_cost: float | None = None
    # How much one more ball of budget would take off `value`.
    ball_worth: float | None = None


def require_balls(network: Network, urn_sizes: Floats) -> None:
    empty = np.flatnonzero(network.pooling.super_urns(urn_sizes) <= 0)
    if len(empty):
        _require_urns(network)
        others = f" (so do those of {counted(len(empty) - 1, 'other node')})" if len(empty) > 1 else ""
        raise InputError(
            f"The super urn of node '{network.labels[empty[0]]}' starts with no balls{others}, so nothing can be "
            "drawn from it. Give that node or a neighbour some balls of either colour."
        )


def _require_urns(network: Network) -> None:
    """No number of balls would help a node that draws from no urn at all."""
    cut_off = np.flatnonzero(network.pooling.super_urns(np.ones(network.nodes)) <= 0)
    if len(cut_off):
        raise InputError(
            f"Node '{network.labels[cut_off[0]]}' draws from no urn: its own counts for nothing, and no tie leads "
            "to it. Set `self_weight` above 0."
        )
