"""The process with expectations in place of draws, and the gradient of its infection rate.

With equal Δ the size of every super urn is known in advance, and this recursion is exact. Otherwise it is a
mean-field approximation. Inside, nodes are in packed order, and red and black lie side by side: (nodes, 2).
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polya_cli.arrays import Floats, Ints
from polya_cli.compiled.kernel import kernel
from polya_cli.model.graph import Graph
from polya_cli.model.process import BLACK, RED

Pair = tuple[Floats, Floats]

# The backward sweep needs every step's super urns. Beyond this many bytes it keeps checkpoints instead.
TAPE_BYTES = 256 * 2**20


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
    def __init__(self, graph: Graph, initial: Pair, offers: Pair, window: int = 0) -> None:
        self._packed, self._window = graph.packed, window
        self._initial = np.column_stack(initial)[self._packed.order]
        self._offers = np.column_stack(offers)[self._packed.order]

    def curve(self, steps: int) -> tuple[Floats, Floats]:
        """The infection rate at steps 1 to `steps`, and each node's exposure after the last."""
        rates = np.empty(steps + 1)
        for step, (share, _) in enumerate(self._forward(self._start(), steps + 1)):
            rates[step] = share.mean()
        return rates[:steps], share[self._packed.position]

    def gradient(self, weights: Floats, tape_bytes: int = TAPE_BYTES) -> Gradient:
        """Of the sum over steps of `weights[step - 1]` times the infection rate."""
        packed, nodes = self._packed, len(self._initial)
        value = 0.0
        by_initial, by_offer, by_added, by_super_urn = np.zeros((4, nodes, 2))
        later: deque[Floats] = deque()
        for weight, (share, size) in zip(
            weights[::-1], self._reversed(len(weights), tape_bytes), strict=True
        ):
            value += weight * share.mean() if weight else 0.0
            _pull_back(share, size, self._offers, weight / nodes, by_added, by_offer, by_super_urn)
            by_urn = np.empty((nodes, 2))
            _sum_pairs(packed.indptr, packed.indices, by_super_urn, by_urn)
            # What a step adds stays in the urns of the next `window` steps, or of them all.
            by_added += by_urn
            if self._window:
                by_initial += by_urn
                later.append(by_urn)
                if len(later) > self._window:
                    by_added -= later.popleft()
        by_initial = by_initial if self._window else by_added
        return Gradient(value, by_initial[packed.position].T, by_offer[packed.position].T)

    def _start(self) -> _Urns:
        return _Urns(self._initial.copy(), deque())

    def _forward(self, urns: _Urns, steps: int) -> Iterator[Pair]:
        """Advances `urns`, and yields the red share and the size of the super urns that each step draws from."""
        for _ in range(steps):
            share, size = np.empty(len(urns.balls)), np.empty(len(urns.balls))
            _observe(self._packed.indptr, self._packed.indices, urns.balls, share, size)
            _add(urns.balls, self._offers, share, 1.0, self._initial)
            if self._window:
                urns.shares.append(share)
                if len(urns.shares) > self._window:
                    _add(urns.balls, self._offers, urns.shares.popleft(), -1.0, self._initial)
            yield share, size

    def _reversed(self, steps: int, tape_bytes: int) -> Iterator[Pair]:
        """`_forward`, last step first. Memory grows with the square root of the steps, for one more sweep."""
        fitting = tape_bytes // self._initial.nbytes
        stretch = min(steps, max(fitting, math.isqrt(steps * (2 + self._window) // 2)))
        first = (steps - 1) % stretch + 1
        urns, checkpoints = self._start(), []
        for length in ([first] + [stretch] * ((steps - first) // stretch))[:-1]:
            checkpoints.append((urns.copy(), length))
            deque(self._forward(urns, length), maxlen=0)
        checkpoints.append((urns, stretch))
        while checkpoints:
            tape = list(self._forward(*checkpoints.pop()))
            while tape:
                yield tape.pop()


@kernel
def _observe(indptr: Ints, indices: Ints, balls: Floats, share: Floats, size: Floats) -> None:
    for node in range(len(share)):
        red = black = 0.0
        for link in range(indptr[node], indptr[node + 1]):
            red += balls[indices[link], RED]
            black += balls[indices[link], BLACK]
        size[node] = red + black
        share[node] = red / (red + black)


@kernel
def _add(balls: Floats, offers: Floats, share: Floats, sign: float, initial: Floats) -> None:
    for node in range(len(share)):
        red = balls[node, RED] + sign * offers[node, RED] * share[node]
        black = balls[node, BLACK] + sign * offers[node, BLACK] * (1 - share[node])
        # Forgetting subtracts, and rounding must not eat into the initial balls.
        balls[node, RED], balls[node, BLACK] = max(red, initial[node, RED]), max(black, initial[node, BLACK])


@kernel
def _pull_back(
    share: Floats,
    size: Floats,
    offers: Floats,
    weight: float,
    by_added: Floats,
    by_offer: Floats,
    by_super_urn: Floats,
) -> None:
    """One step of the chain rule. `by_x` is the derivative of the objective by x."""
    for node in range(len(share)):
        red, black = share[node], 1 - share[node]
        by_offer[node, RED] += by_added[node, RED] * red
        by_offer[node, BLACK] += by_added[node, BLACK] * black
        by_share = (
            weight + offers[node, RED] * by_added[node, RED] - offers[node, BLACK] * by_added[node, BLACK]
        )
        per_ball = by_share / size[node]
        by_super_urn[node, RED], by_super_urn[node, BLACK] = per_ball * black, -per_ball * red


@kernel
def _sum_pairs(indptr: Ints, indices: Ints, pairs: Floats, sums: Floats) -> None:
    for node in range(len(sums)):
        red = black = 0.0
        for link in range(indptr[node], indptr[node + 1]):
            red += pairs[indices[link], RED]
            black += pairs[indices[link], BLACK]
        sums[node, RED], sums[node, BLACK] = red, black
