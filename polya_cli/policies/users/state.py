"""What a user's policy is shown."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.model.offers import View
from polya_cli.networks.network import Network, graph_of

# Keeps a plug-in's random numbers apart from all others that follow from the same seed.
_PURPOSE = int.from_bytes(b"plug")


@dataclass(frozen=True, eq=False)
class State:
    """What a policy sees, from its own colour's side. Arrays follow the order of `network.labels`."""

    network: Network
    budget: float
    # The step that the offer is for, from 1. It is 0 when the urns are to be filled, and are still empty.
    step: int
    own: Floats
    rival: Floats
    trial: int = 0
    # None unless the policy responds.
    rival_offer: Floats | None = None
    # The seed and the colour.
    _stream: tuple[int, int] = field(default=(1, 1), repr=False)
    # The batch that this trial is in, and its place there.
    _batch: tuple[View, int] | None = field(default=None, repr=False)

    @cached_property
    def exposure(self) -> Floats:
        """The rival's share of each super urn, or ½ where that is empty."""
        sums = graph_of(self.network).super_urns
        rival = sums(self.rival)
        size = rival + sums(self.own)
        return np.divide(rival, size, out=np.full(len(size), 0.5), where=size > 0)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Follows from the seed, the colour, the trial and the step alone."""
        seed, colour = self._stream
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PURPOSE, colour, self.trial, self.step)))

    @cached_property
    def drew_rival(self) -> Mask:
        """Where the last step drew the rival's colour: nowhere, before the first."""
        if self._batch is None:
            return np.zeros(self.network.nodes, np.bool_)
        view, place = self._batch
        return view.drew_rival()[:, place].copy()
