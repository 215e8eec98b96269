"""The default engine: packs a process into arrays and drives the compiled step."""

from collections.abc import Callable

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.model.batch import WASTED, Batch, trial_sums
from polya_cli.model.engines.step_kernel import FIXED, GIVEN, TILE, WEIGHTED, Setting, State, advance
from polya_cli.model.engines.uniforms import halves, node_keys, step_keys
from polya_cli.model.graph import Graph
from polya_cli.model.process import BLACK, RED, Fixed, Offer, Process, Weighted
from polya_cli.model.turns import Turns

# Compiled code cannot be interrupted, so one call reads about this many neighbours: a few tenths of a second.
_LINKS_PER_CALL = 10_000_000


class CompiledEngine:
    """Simulates one process, LANES trials at a time, in buffers that it reuses. Not for two threads at once."""

    def __init__(self, graph: Graph, process: Process, seed: int) -> None:
        self._packed, self._process = graph.packed, process
        self._setting = _setting(graph, process, seed)
        nodes = graph.nodes
        self._state = State(
            urns=aligned_zeros(2, nodes),
            exposure=aligned_zeros(nodes),
            inverse_sizes=np.zeros(2 * nodes),
            scores=aligned_zeros(2),
            given=aligned_zeros(2, nodes if process.is_adaptive else 0),
            kept=aligned_zeros(process.window, 2, nodes),
            recent=aligned_zeros(2, nodes if process.window else 0),
            trial_keys=np.zeros((2, LANES), np.uint32),
            words=np.zeros((TILE, LANES), np.uint32),
            curves=aligned_zeros(process.steps + 1, 4),
        )

    def simulate(self, trials: range, pause: Callable[[], None]) -> Batch:
        """At most LANES trials. `pause` is called often, and may raise to end the work."""
        state, steps, live = self._state, self._process.steps, len(trials)
        offered = np.full((steps, live), self._setting.budgets[BLACK])
        largest_gap, stopped_short = 0.0, 0
        if self._process.is_adaptive:
            turns = Turns(self._process, live, pause)
            advance(self._setting, state, trials.start, 0, 0)
            for step in range(1, steps + 1):
                offered[step - 1] = self._ask(turns, step, live)
                advance(self._setting, state, trials.start, step, step)
            largest_gap, stopped_short = turns.largest_gap, turns.stopped_short
        else:
            stride = max(1, _LINKS_PER_CALL // len(self._packed.indices))
            for step in range(0, steps + 1, stride):
                pause()
                advance(self._setting, state, trials.start, step, min(step + stride - 1, steps))

        curves = state.curves[1:, :, :live].transpose(1, 0, 2).copy()
        np.divide(curves[WASTED], offered, out=curves[WASTED], where=offered > 0)
        exposure = state.exposure[:, :live].take(self._packed.position, axis=0)
        return Batch(curves, exposure, largest_gap, stopped_short)

    def _ask(self, turns: Turns, step: int, live: int) -> Floats:
        """Hands this step's offers to the kernel, and returns the sum of black's in each trial."""
        state, position = self._state, self._packed.position
        # `take` is several times quicker than indexing by an array.
        urns, exposure = state.urns[..., :live].take(position, axis=1), state.exposure[:, :live].take(position, axis=0)
        offers = turns.offers(step, urns, exposure)
        for colour in (RED, BLACK):
            if self._setting.kinds[colour] == GIVEN:
                state.given[colour, :, :live] = offers[colour].take(self._packed.order, axis=0)
        return trial_sums(offers[BLACK])


def _setting(graph: Graph, process: Process, seed: int) -> Setting:
    packed, delta = graph.packed, process.equal_delta
    known_sizes = np.empty((0, 2))
    if delta is not None:
        own = np.column_stack([np.add(*process.initial), delta])
        known_sizes = np.vstack([graph.super_urns(own)[packed.order], own[packed.order]]).T.copy()
    kinds, amounts, budgets = zip(*(_describe(offer, graph.nodes) for offer in process.offers), strict=True)
    return Setting(
        indptr=packed.indptr,
        indices=packed.indices,
        initial=np.stack([balls[packed.order] for balls in process.initial]),
        kinds=kinds,
        amounts=np.stack([offer[packed.order] for offer in amounts]),
        budgets=budgets,
        window=process.window,
        known_sizes=known_sizes,
        node_keys=np.column_stack(halves(node_keys(seed, graph.nodes)[packed.order])),
        step_keys=step_keys(seed, range(process.steps + 1)),
    )


def _describe(offer: Offer, nodes: int) -> tuple[int, Floats, float]:
    if isinstance(offer, Fixed):
        return FIXED, offer.amounts, float(offer.amounts.sum())
    if isinstance(offer, Weighted):
        return WEIGHTED, offer.weights * (offer.budget / offer.weights.sum()), float(offer.budget)
    return GIVEN, np.zeros(nodes), float(offer.budget)
