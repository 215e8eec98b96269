"""The process with expectations in place of draws, and the gradient of its infection rate.

With equal Δ the size of every super urn is known in advance, and this recursion is exact. Otherwise it is a
mean-field approximation. Inside, nodes are in packed order, and red and black lie side by side: (nodes, 2).
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import kernel
from polya_cli.model.graph import Graph
from polya_cli.model.process import BLACK, RED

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
    """With `strides`, step k stands for `strides[k]` steps at once: a quick sketch, for infinite memory."""

    def __init__(
        self, graph: Graph, initial: Pair, offers: Pair, window: int = 0, strides: Floats | None = None
    ) -> None:
        self._packed, self._window, self._strides = graph.packed, window, strides
        self._initial = np.column_stack(initial)[self._packed.order]
        self._offers = np.column_stack(offers)[self._packed.order]

    def curve(self, steps: int) -> tuple[Floats, Floats]:
        """The infection rate at steps 1 to `steps`, and each node's exposure after the last."""
        rates = np.empty(steps + 1)
        for step, share, _ in self._forward(self._start(), range(steps + 1)):
            rates[step] = share.mean()
        return rates[:steps], share[self._packed.position]

    def gradient(self, weights: Floats, tape_bytes: int = TAPE_BYTES) -> Gradient:
        """Of the sum over steps of `weights[step - 1]` times the infection rate."""
        nodes, value = len(self._initial), 0.0
        by_initial, by_offer, by_added, by_super_urn = np.zeros((4, nodes, 2))
        later: deque[Floats] = deque()
        for step, share, size in self._reversed(len(weights), tape_bytes):
            weight = weights[step]
            value += weight * share.mean() if weight else 0.0
            _pull_back(share, size, self._offers, self._stride(step), weight / nodes, by_added, by_offer, by_super_urn)
            by_urn = self._neighbour_sums(by_super_urn)
            # What a step adds stays in the urns of the next `window` steps, or of them all.
            by_added += by_urn
            if self._window:
                by_initial += by_urn
                later.append(by_urn)
                if len(later) > self._window:
                    by_added -= later.popleft()
        by_initial = by_initial if self._window else by_added
        return Gradient(value, by_initial[self._packed.position].T, by_offer[self._packed.position].T)

    def _start(self) -> _Urns:
        return _Urns(self._initial.copy(), deque())

    def _stride(self, step: int) -> float:
        return 1.0 if self._strides is None else self._strides[step]

    def _neighbour_sums(self, pairs: Floats) -> Floats:
        sums = np.zeros(pairs.shape)
        _add_neighbours(*self._packed.links, pairs, sums)
        return sums

    def _forward(self, urns: _Urns, steps: range) -> Iterator[tuple[int, Floats, Floats]]:
        """Advances `urns`. Yields each step, from 0, with the red share and size of the super urns it draws from."""
        for step in steps:
            share, size = np.empty(len(urns.balls)), np.empty(len(urns.balls))
            _observe(self._neighbour_sums(urns.balls), share, size)
            _add(urns.balls, self._offers, share, self._stride(step), self._initial)
            if self._window:
                urns.shares.append(share)
                if len(urns.shares) > self._window:
                    _add(urns.balls, self._offers, urns.shares.popleft(), -1.0, self._initial)
            yield step, share, size

    def _reversed(self, steps: int, tape_bytes: int) -> Iterator[tuple[int, Floats, Floats]]:
        """`_forward`, last step first. Memory grows with the square root of the steps, for one more sweep."""
        length = max(tape_bytes // self._initial.nbytes, math.isqrt(steps * (2 + self._window) // 2))
        *earlier, last = [range(max(stop - length, 0), stop) for stop in range(steps, 0, -length)][::-1]
        urns, checkpoints = self._start(), []
        for stretch in earlier:
            checkpoints.append((urns.copy(), stretch))
            deque(self._forward(urns, stretch), maxlen=0)
        checkpoints.append((urns, last))
        while checkpoints:
            tape = list(self._forward(*checkpoints.pop()))
            while tape:
                yield tape.pop()


@kernel
def _observe(super_urns: Floats, share: Floats, size: Floats) -> None:
    for node in range(len(share)):
        size[node] = super_urns[node, RED] + super_urns[node, BLACK]
        share[node] = super_urns[node, RED] / size[node]


@kernel
def _add(balls: Floats, offers: Floats, share: Floats, times: float, initial: Floats) -> None:
    for node in range(len(share)):
        red = balls[node, RED] + times * offers[node, RED] * share[node]
        black = balls[node, BLACK] + times * offers[node, BLACK] * (1 - share[node])
        # Forgetting subtracts, and rounding must not eat into the initial balls.
        balls[node, RED], balls[node, BLACK] = max(red, initial[node, RED]), max(black, initial[node, BLACK])


@kernel
def _pull_back(
    share: Floats,
    size: Floats,
    offers: Floats,
    stride: float,
    weight: float,
    by_added: Floats,
    by_offer: Floats,
    by_super_urn: Floats,
) -> None:
    """One step of the chain rule. `by_x` is the derivative of the objective by x."""
    for node in range(len(share)):
        red, black = share[node], 1 - share[node]
        by_red, by_black = stride * by_added[node, RED], stride * by_added[node, BLACK]
        by_offer[node, RED] += by_red * red
        by_offer[node, BLACK] += by_black * black
        per_ball = (weight + offers[node, RED] * by_red - offers[node, BLACK] * by_black) / size[node]
        by_super_urn[node, RED], by_super_urn[node, BLACK] = per_ball * black, -per_ball * red


@kernel
def _add_neighbours(rows: Ints, columns: Ints, pairs: Floats, sums: Floats) -> None:
    for link in range(len(rows)):
        row, column = rows[link], columns[link]
        red, black = sums[row, RED] + pairs[column, RED], sums[row, BLACK] + pairs[column, BLACK]
        sums[row, RED], sums[row, BLACK] = red, black
