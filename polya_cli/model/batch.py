"""What an engine returns for a batch of trials, and what it shows on the way."""

from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from polya_cli.utils.arrays import Floats, Ints, Mask

INFECTED, EXPOSURE, SUSCEPTIBILITY, WASTED = range(4)
# In a node's sums, the fourth counts the trials in which its own urn is not empty.
OCCUPIED = 3

# Shares are summed over trials as whole numbers of this fraction, so that no order of summing rounds differently.
UNIT = 2.0**40


class Batch(NamedTuple):
    # (4, steps, trials): the number of red draws, then the other three curves' values.
    curves: Floats
    # The mean exposure before the first step, which every trial shares.
    first_exposure: float
    # (steps, trials): the sum of black's offer.
    spent: Floats
    # (nodes, trials), at the last step.
    exposure: Floats
    # Over the decisions of adaptive offers.
    largest_gap: float
    stopped_short: int
    # Only the `simulate` shims fill this: black's offers, (nodes, trials), at the steps that were asked for.
    offers: Sequence[Floats] = ()


class Snapshot(Protocol):
    """A batch of trials just after one step.

    Its arrays are worked out on demand, so they must be read before `Observer.observe` returns. They may then be
    kept, but not changed. Pairs hold red's item first.
    """

    @property
    def step(self) -> int:
        """The step that has just been made, from 1."""

    @property
    def trials(self) -> range:
        """The trials' numbers."""

    @property
    def urns(self) -> Floats:
        """(2, nodes, trials): the balls of each colour."""

    @property
    def exposure(self) -> Floats:
        """(nodes, trials): red's share of each super urn."""

    @property
    def drawn_from(self) -> Floats:
        """(nodes, trials): the exposure that this step drew from."""

    @property
    def drew_red(self) -> Mask:
        """(nodes, trials): this step's draws."""

    @property
    def offers(self) -> Sequence[Floats]:
        """Two of (nodes, trials): what a draw of each colour would have added at this step."""

    def add_node_sums(self, sums: Ints) -> None:
        """Adds each node's sums over the trials to `sums`, (4, nodes), as whole numbers of 1 / UNIT.

        The rows are INFECTED, EXPOSURE, SUSCEPTIBILITY and OCCUPIED.
        """


class Observer(Protocol):
    """Looks at a batch of trials after some of its steps."""

    @property
    def steps(self) -> Container[int] | None:
        """The steps to look at, or None for all."""

    def observe(self, snapshot: Snapshot) -> None: ...


def observers_of(step: int, observers: Sequence[Observer]) -> list[Observer]:
    """Those that look at this step."""
    return [observer for observer in observers if observer.steps is None or step in observer.steps]


Watch = Callable[[Snapshot], None]


class _Callback(NamedTuple):
    steps: Container[int] | None
    function: Watch

    def observe(self, snapshot: Snapshot) -> None:
        self.function(snapshot)


def run_with_callbacks(
    run: Callable[[Sequence[Observer]], Batch], node_sums: Ints | None, watch: Watch | None, shown: tuple[int, ...]
) -> Batch:
    """The engines' former arguments, as observers."""
    kept: list[Floats] = []

    def show(snapshot: Any) -> None:
        for name in ("urns", "exposure", "drew_red", "offers"):
            getattr(snapshot, name)
        assert watch
        watch(snapshot)

    observers = [_Callback(shown, lambda at: kept.extend([at.offers[1]] * shown.count(at.step)))]
    if node_sums is not None:
        observers.append(_Callback(None, lambda at: at.add_node_sums(node_sums[at.step - 1])))
    if watch:
        observers.append(_Callback(None, show))
    return run(observers)._replace(offers=kept)


def trial_sums(values: Floats) -> Floats:
    """Sums (nodes, trials) over the nodes. `sum(axis=0)` would round differently for a batch of one trial."""
    return np.ascontiguousarray(values.T).sum(axis=1)


def summed_units(shares: Floats) -> Ints:
    """Over the last axis. A batch's sum of whole numbers is far below 2**53, so it is exact in any order."""
    units = shares * UNIT
    return np.einsum("...t->...", np.rint(units, out=units)).astype(np.int64)
