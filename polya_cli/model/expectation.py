"""The process with expectations in place of draws, and the gradient of its infection rate.

With equal Δ the size of every super urn is known in advance, and this recursion is exact. Otherwise it is a
mean-field approximation. Inside, nodes are in packed order, and red and black lie side by side: (nodes, 2).

The exact infection rate as a function of black's initial balls, where both colours add the same Δ.

The super urns' sizes are then known in advance, so only red needs following, at half the cost of `Expectation`.
Inside, nodes are in packed order.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polya_cli.compiled.simd import kernel
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED
from polya_cli.model.rows import RowPasses, pair_sums, row_sum
from polya_cli.utils.arrays import Floats, Ints

Pair = tuple[Floats, Floats]

# The backward sweep needs every step's super urns. Beyond this many bytes it keeps checkpoints instead.
TAPE_BYTES = 512 * 2**20


class Gradient(NamedTuple):
    value: float
    initial: Floats  # (2, nodes)
    offers: Floats  # (2, nodes)


class _Urns(NamedTuple):
    balls: Floats
    # Under finite memory, the red shares from which the remembered steps drew.
    shares: deque[Floats]

    def copy(self) -> "_Urns":
        return _Urns(self.balls.copy(), self.shares.copy())


class Expectation:
    """`schedule`, (2, steps), multiplies each colour's offer at each step."""

    def __init__(
        self,
        pooling: PoolingMatrix,
        initial: Pair,
        offers: Pair,
        window: int = 0,
        schedule: Floats | None = None,
        threads: int = 1,
    ) -> None:
        self._pooling, self._packed, self._window, self._threads = pooling, pooling.packed, window, threads
        self._initial = np.column_stack(initial)[self._packed.order]
        self._offers = np.column_stack(offers)[self._packed.order]
        self._efforts = [] if schedule is None else np.asarray(schedule, float).T.tolist()

    def curve(self, steps: int) -> tuple[Floats, Floats]:
        """The infection rate at steps 1 to `steps`, and each node's exposure after the last."""
        rates = np.empty(steps + 1)
        with RowPasses(self._packed, self._threads) as sweep:
            for step, share, _ in self._forward(sweep, self._start(), range(steps + 1)):
                rates[step] = share.mean()
        return rates[:steps], share[self._packed.position]

    def gradient(self, weights: Floats, tape_bytes: int = TAPE_BYTES) -> Gradient:
        """Of the sum over steps of `weights[step - 1]` times the infection rate."""
        nodes, value = len(self._initial), 0.0
        by_initial, by_offer, by_added, by_super_urn = np.zeros((4, nodes, 2))
        later: deque[Floats] = deque()
        with (
            RowPasses(self._packed, self._threads) as forward,
            RowPasses(self._pooling.packed_transpose, self._threads) as backward,
        ):
            for step, share, size in self._reversed(forward, len(weights), tape_bytes):
                weight, efforts = weights[step], self._effort(step)
                value += weight * share.mean() if weight else 0.0
                _pull_back(share, size, self._offers, *efforts, weight / nodes, by_added, by_offer, by_super_urn)
                # What a step adds stays in the urns of the next `window` steps, or of them all.
                if not self._window:
                    backward(_add_neighbours, by_super_urn, by_added)
                    continue
                later.append(by_urn := np.zeros((nodes, 2)))
                backward(_add_neighbours, by_super_urn, by_urn)
                by_added += by_urn
                by_initial += by_urn
                if len(later) > self._window:
                    by_added -= later.popleft()
        by_initial = by_initial if self._window else by_added
        return Gradient(value, *(np.take(pairs.T, self._packed.position, axis=1) for pairs in (by_initial, by_offer)))

    def _start(self) -> _Urns:
        return _Urns(self._initial.copy(), deque())

    def _effort(self, step: int) -> list[float]:
        return self._efforts[step] if step < len(self._efforts) else [1.0, 1.0]

    def _forward(self, sweep: RowPasses, urns: _Urns, steps: range) -> Iterator[tuple[int, Floats, Floats]]:
        """Advances `urns`. Yields each step, from 0, with the red share and size of the super urns it draws from."""
        for step in steps:
            share, size = np.empty(len(urns.balls)), np.empty(len(urns.balls))
            sweep(_observe, urns.balls, share, size)
            _add(urns.balls, self._offers, share, *self._effort(step), self._initial)
            if self._window:
                urns.shares.append(share)
                if len(urns.shares) > self._window:
                    red, black = self._effort(step - self._window)
                    _add(urns.balls, self._offers, urns.shares.popleft(), -red, -black, self._initial)
            yield step, share, size

    def _reversed(self, sweep: RowPasses, steps: int, tape_bytes: int) -> Iterator[tuple[int, Floats, Floats]]:
        """`_forward`, last step first. Memory grows with the square root of the steps, for one more sweep."""
        length = max(tape_bytes // self._initial.nbytes, math.isqrt(steps * (2 + self._window) // 2))
        *earlier, last = [range(max(stop - length, 0), stop) for stop in range(steps, 0, -length)][::-1]
        urns, checkpoints = self._start(), []
        for stretch in earlier:
            checkpoints.append((urns.copy(), stretch))
            deque(self._forward(sweep, urns, stretch), maxlen=0)
        checkpoints.append((urns, last))
        while checkpoints:
            tape = list(self._forward(sweep, *checkpoints.pop()))
            while tape:
                yield tape.pop()


@kernel
def _observe(
    first: int,
    last: int,
    indptr: Ints,
    indices: Ints,
    weights: Floats | None,
    balls: Floats,
    share: Floats,
    size: Floats,
) -> None:
    for node in range(np.uint32(first), np.uint32(last)):
        red, black = pair_sums(node, indptr, indices, weights, balls)
        size[node], share[node] = red + black, red / (red + black)


@kernel
def _add(balls: Floats, offers: Floats, share: Floats, red_effort: float, black_effort: float, initial: Floats) -> None:
    for node in range(len(share)):
        red = balls[node, RED] + red_effort * offers[node, RED] * share[node]
        black = balls[node, BLACK] + black_effort * offers[node, BLACK] * (1 - share[node])
        # Forgetting subtracts, and rounding must not eat into the initial balls.
        balls[node, RED], balls[node, BLACK] = max(red, initial[node, RED]), max(black, initial[node, BLACK])


@kernel
def _pull_back(
    share: Floats,
    size: Floats,
    offers: Floats,
    red_effort: float,
    black_effort: float,
    weight: float,
    by_added: Floats,
    by_offer: Floats,
    by_super_urn: Floats,
) -> None:
    """One step of the chain rule. `by_x` is the derivative of the objective by x."""
    for node in range(len(share)):
        red, black = share[node], 1 - share[node]
        by_red, by_black = red_effort * by_added[node, RED], black_effort * by_added[node, BLACK]
        by_offer[node, RED] += by_red * red
        by_offer[node, BLACK] += by_black * black
        per_ball = (weight + offers[node, RED] * by_red - offers[node, BLACK] * by_black) / size[node]
        by_super_urn[node, RED], by_super_urn[node, BLACK] = per_ball * black, -per_ball * red


@kernel
def _add_neighbours(
    first: int, last: int, indptr: Ints, indices: Ints, weights: Floats | None, pairs: Floats, sums: Floats
) -> None:
    for node in range(np.uint32(first), np.uint32(last)):
        red, black = pair_sums(node, indptr, indices, weights, pairs)
        sums[node, RED], sums[node, BLACK] = sums[node, RED] + red, sums[node, BLACK] + black


class ExactRate:
    """The sum over steps of `weights[step - 1]` times the rate. Each step adds its effort times Δ."""

    def __init__(
        self,
        pooling: PoolingMatrix,
        red: Floats,
        delta: Floats,
        weights: Floats,
        window: int = 0,
        efforts: Floats | None = None,
        threads: int = 1,
    ) -> None:
        self._pooling, self._weights, self._window, self._threads = pooling, weights, window, threads
        self._red, self._delta = red[pooling.packed.order], delta[pooling.packed.order]
        with RowPasses(pooling.packed) as sweep:
            self._growth = sweep.sums(self._delta)
        self._efforts = np.ones(len(weights)) if efforts is None else efforts[: len(weights)]
        # How many times Δ each urn has gained, and still holds, as each step draws.
        gains = np.append(0.0, self._efforts)
        self._held = np.convolve(gains, np.ones(window)) if window else np.cumsum(gains)

    def __call__(self, black: Floats, tape_bytes: int = TAPE_BYTES) -> tuple[float, Floats]:
        """The value, and its gradient by black's initial balls."""
        packed, nodes, value = self._pooling.packed, len(black), 0.0
        by_added, by_size, by_red, by_later_red = np.zeros((4, nodes))
        later = np.zeros((self._window, nodes))
        with (
            RowPasses(packed, self._threads) as forward,
            RowPasses(self._pooling.packed_transpose, self._threads) as backward,
        ):
            sizes = forward.sums(self._red + black[packed.order])
            for step, share in self._reversed(forward, sizes, tape_bytes):
                weight, effort = self._weights[step], self._efforts[step]
                value += weight * share.mean() if weight else 0.0
                urns = sizes, self._growth, self._held[step], self._delta, effort
                forgotten = later[step % self._window] if self._window else None
                backward(_retreat, *urns, share, weight / nodes, by_later_red, forgotten, by_added, by_red, by_size)
                by_red, by_later_red = by_later_red, by_red
            return value, backward.sums(by_size)[packed.position]

    def _reversed(self, sweep: RowPasses, sizes: Floats, tape_bytes: int) -> Iterator[tuple[int, Floats]]:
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
