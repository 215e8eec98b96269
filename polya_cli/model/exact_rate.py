"""The exact infection rate as a function of black's initial balls, where both colours add the same Δ.

The super urns' sizes are then known in advance, so only red needs following, at half the cost of `Expectation`.
Inside, nodes are in packed order.
"""

import math
from collections.abc import Iterator

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.calls import kernel
from polya_cli.model.expectation import TAPE_BYTES
from polya_cli.model.graph import Graph
from polya_cli.model.sweeps import Sweeps, row_sum


class ExactRate:
    """The sum over steps of `weights[step - 1]` times the rate. Each step adds its effort times Δ."""

    def __init__(
        self,
        graph: Graph,
        red: Floats,
        delta: Floats,
        weights: Floats,
        window: int = 0,
        efforts: Floats | None = None,
        threads: int = 1,
    ) -> None:
        self._graph, self._weights, self._window, self._threads = graph, weights, window, threads
        self._red, self._delta = red[graph.packed.order], delta[graph.packed.order]
        with Sweeps(graph.packed) as sweep:
            self._growth = sweep.sums(self._delta)
        self._efforts = np.ones(len(weights)) if efforts is None else efforts[: len(weights)]
        # How many times Δ each urn has gained, and still holds, as each step draws.
        gains = np.append(0.0, self._efforts)
        self._held = np.convolve(gains, np.ones(window)) if window else np.cumsum(gains)

    def __call__(self, black: Floats, tape_bytes: int = TAPE_BYTES) -> tuple[float, Floats]:
        """The value, and its gradient by black's initial balls."""
        packed, nodes, value = self._graph.packed, len(black), 0.0
        by_added, by_size, by_red, by_later_red = np.zeros((4, nodes))
        later = np.zeros((self._window, nodes))
        with Sweeps(packed, self._threads) as forward, Sweeps(self._graph.packed_transpose, self._threads) as backward:
            sizes = forward.sums(self._red + black[packed.order])
            for step, share in self._reversed(forward, sizes, tape_bytes):
                weight, effort = self._weights[step], self._efforts[step]
                value += weight * share.mean() if weight else 0.0
                urns = sizes, self._growth, self._held[step], self._delta, effort
                forgotten = later[step % self._window] if self._window else None
                backward(_retreat, *urns, share, weight / nodes, by_later_red, forgotten, by_added, by_red, by_size)
                by_red, by_later_red = by_later_red, by_red
            return value, backward.sums(by_size)[packed.position]

    def _reversed(self, sweep: Sweeps, sizes: Floats, tape_bytes: int) -> Iterator[tuple[int, Floats]]:
        """Each step from the last to 0, with the shares it draws from. What outgrows the tape is done again."""
        steps, window = len(self._weights), self._window
        length = min(steps, max(tape_bytes // sizes.nbytes, math.isqrt(steps * (1 + window)), window + 1))
        tape = np.empty((length, len(sizes)))

        def advance(red: Floats, stretch: range) -> Floats:
            red, spare = red.copy(), np.empty_like(red)
            for step in stretch:
                urns = sizes, self._growth, self._held[step], self._delta, self._efforts[step]
                old = step - window if window else -1
                expired = (tape[old % length], self._efforts[old]) if old >= 0 else (None, 0.0)
                sweep(_advance, *urns, *expired, self._red, red, spare, tape[step % length])
                red, spare = spare, red
            return red

        red, checkpoints = self._red, []
        for stop in reversed(range(steps, 0, -length)):
            stretch = range(max(stop - length, 0), stop)
            remembered = np.arange(max(stretch.start - window, 0), stretch.start * (stop < steps)) % length
            checkpoints.append((stretch, red, remembered, tape[remembered]))
            red = advance(red, stretch)
        for stretch, red, remembered, shares in reversed(checkpoints):
            if stretch.stop < steps:
                tape[remembered] = shares
                advance(red, stretch)
            yield from ((step, tape[step % length]) for step in reversed(stretch))


@kernel
def _advance(
    first: int,
    last: int,
    indptr: Ints,
    indices: Ints,
    weights: Floats | None,
    sizes: Floats,
    growth: Floats,
    held: float,
    delta: Floats,
    effort: float,
    old_share: Floats | None,
    old_effort: float,
    initial: Floats,
    red: Floats,
    next_red: Floats,
    share: Floats,
) -> None:
    for node in range(np.uint32(first), np.uint32(last)):
        drawn = row_sum(node, indptr, indices, weights, red) / (sizes[node] + held * growth[node])
        balls = red[node] + effort * delta[node] * drawn
        if old_share is not None:
            # Rounding must not eat into the initial balls.
            balls = max(balls - old_effort * delta[node] * old_share[node], initial[node])
        share[node], next_red[node] = drawn, balls


@kernel
def _retreat(
    first: int,
    last: int,
    indptr: Ints,
    indices: Ints,
    weights: Floats | None,
    sizes: Floats,
    growth: Floats,
    held: float,
    delta: Floats,
    effort: float,
    share: Floats,
    weight: float,
    by_later_red: Floats,
    forgotten: Floats | None,
    by_added: Floats,
    by_red: Floats,
    by_size: Floats,
) -> None:
    """One step of the chain rule. `by_red` is the derivative by the super urns' red balls as this step draws."""
    for node in range(np.uint32(first), np.uint32(last)):
        by_urn = row_sum(node, indptr, indices, weights, by_later_red)
        by_ball = by_added[node] + by_urn
        if forgotten is not None:
            by_ball -= forgotten[node]
            forgotten[node] = by_urn
        pull = (weight + effort * delta[node] * by_ball) / (sizes[node] + held * growth[node])
        by_added[node], by_red[node] = by_ball, pull
        by_size[node] -= pull * share[node]
