"""The default engine: packs a process into arrays and drives the compiled step."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.simd import aligned_zeros
from polya_cli.model.batch import EXPOSURE, WASTED, Batch, Observer, Watch, observers_of, run_with_callbacks, trial_sums
from polya_cli.model.kernels import (
    FIXED,
    GIVEN,
    TILE,
    WEIGHTED,
    Buffers,
    PackedProcess,
    add_node_sums,
    advance,
)
from polya_cli.model.offers import Adaptive, CheckCancelled, Fixed, Offer, PackedUrnRule, Weighted
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED, Process, Turns
from polya_cli.model.rng import halves, node_keys, step_keys, uniforms
from polya_cli.utils.arrays import Floats, Ints, Mask

# Compiled code cannot be interrupted, so one call reads about this many neighbours: a few tenths of a second.
_LINKS_PER_CALL = 10_000_000
# Beyond this many nodes the urns outgrow the cache, and it pays to ask for them this many links early.
_CACHED_NODES, _AHEAD = 30_000, 16


class CompiledEngine:
    """Simulates one process, LANES trials at a time, in buffers that it reuses. Not for two threads at once."""

    def __init__(self, pooling: PoolingMatrix, process: Process, seed: int) -> None:
        self._packed, self._process, self._seed = pooling.packed, process, seed
        self._setting = _setting(pooling, process, seed)
        nodes = pooling.nodes
        self._fitted = {
            colour: offer.rule.packed_decider()
            for colour, offer in enumerate(process.offers)
            if isinstance(offer, Adaptive)
            and isinstance(offer.rule, PackedUrnRule)
            and np.array_equal(offer.rule.order, self._packed.order)
        }
        self._drawn_from = aligned_zeros(nodes)
        self._state = Buffers(
            urns=aligned_zeros(2, nodes),
            exposure=aligned_zeros(nodes),
            inverse_sizes=np.zeros(2 * nodes),
            scores=aligned_zeros(2),
            given=aligned_zeros(2, nodes if process.adaptive_offers else 0),
            kept=aligned_zeros(process.window, 2, nodes),
            recent=aligned_zeros(2, nodes if process.window else 0),
            trial_keys=np.zeros((2, LANES), np.uint32),
            words=np.zeros((TILE, LANES), np.uint32),
            curves=aligned_zeros(process.steps + 1, 4),
        )

    def simulate(
        self,
        trials: range,
        check_cancelled: CheckCancelled,
        node_sums: Ints | None = None,
        watch: Watch | None = None,
        shown: tuple[int, ...] = (),
    ) -> Batch:
        """The former interface of `run`."""
        return run_with_callbacks(partial(self.run, trials, check_cancelled), node_sums, watch, shown)

    def run(self, trials: range, check_cancelled: CheckCancelled, observers: Sequence[Observer] = ()) -> Batch:
        """Simulates at most LANES trials."""
        setting, state, steps, live = self._setting, self._state, self._process.steps, len(trials)
        spent = np.repeat(setting.budgets[BLACK] * setting.efforts[BLACK, 1:, None], live, axis=1)
        # Fitted rules read the packed urns as they lie. Any other rule needs them unpacked.
        unpacks = len(self._process.adaptive_offers) > len(self._fitted)
        turns = Turns(self._process, trials, check_cancelled) if unpacks else None
        stride = 1 if self._process.adaptive_offers else max(1, _LINKS_PER_CALL // len(self._packed.indices))
        drew_red: Callable[[], Mask] | None = None
        done = -1
        for step in range(1, steps + 1):
            watching = observers_of(step, observers) if observers else ()
            if watching or stride == 1:
                if done < step - 1:
                    advance(setting, state, trials.start, done + 1, done := step - 1)
            elif step - done < stride and step < steps:
                continue
            check_cancelled()
            if turns:
                exposure = self._exposure(live)
                offers = turns.offers(step, self._urns(step - 1, live), exposure, drew_red)
                drew_red = self._draws(trials, step, exposure)
                for colour in (RED, BLACK):
                    if setting.kinds[colour] == GIVEN:
                        state.given[colour, :, :live] = offers[colour].take(self._packed.order, axis=0)
                spent[step - 1] = trial_sums(offers[BLACK])
            else:
                for colour, write in self._fitted.items():
                    effort = setting.efforts[colour, step]
                    write(step, effort, state.urns[1 - colour], state.urns[colour], state.given[colour])
            if watching:
                self._drawn_from[:] = state.exposure
            advance(setting, state, trials.start, done + 1, done := step)
            snapshot = _PackedSnapshot(self, step, trials)
            for observer in watching:
                observer.observe(snapshot)

        curves = state.curves[1:, :, :live].transpose(1, 0, 2).copy()
        np.divide(curves[WASTED], spent, out=curves[WASTED], where=spent > 0)
        solved = (turns.largest_gap, turns.stopped_short) if turns else (0.0, 0)
        return Batch(curves, float(state.curves[0, EXPOSURE, 0]), spent, self._exposure(live), *solved)

    def _draws(self, trials: range, step: int, exposure: Floats) -> Callable[[], Mask]:
        """The kernel keeps no draws, but they follow from the exposure that it drew from."""
        return lambda: uniforms(self._seed, trials, step, len(exposure)) < exposure

    def _exposure(self, live: int) -> Floats:
        # `take` is several times quicker than indexing by an array.
        return self._state.exposure[:, :live].take(self._packed.position, axis=0)

    def _urns(self, step: int, live: int) -> Floats:
        setting, position = self._setting, self._packed.position
        urns = self._state.urns[..., :live].take(position, axis=1)
        if len(setting.known_sizes):
            first, growth = setting.known_sizes[:, len(position) :][:, position, None]
            sizes, least = first + setting.held[step] * growth, self._process.initial[BLACK][:, None]
            # Black's balls are not kept, and the subtraction must leave no crumbs in an urn that has gained none.
            urns[BLACK] = np.where(sizes - urns[RED] - least > 1e-13 * sizes, sizes - urns[RED], least)
        return urns


class _PackedSnapshot:
    """Unpacks the engine's buffers on demand. The kernel keeps no draws or offers, so they are worked out again."""

    def __init__(self, engine: CompiledEngine, step: int, trials: range) -> None:
        self._engine, self.step, self.trials = engine, step, trials

    @cached_property
    def urns(self) -> Floats:
        return self._engine._urns(self.step, len(self.trials))

    @cached_property
    def exposure(self) -> Floats:
        return self._engine._exposure(len(self.trials))

    @cached_property
    def drawn_from(self) -> Floats:
        return self._engine._drawn_from[:, : len(self.trials)].take(self._engine._packed.position, axis=0)

    @cached_property
    def drew_red(self) -> Mask:
        return self._engine._draws(self.trials, self.step, self.drawn_from)()

    @cached_property
    def offers(self) -> Sequence[Floats]:
        return [self._offer(RED), self._offer(BLACK)]

    def _offer(self, colour: int) -> Floats:
        engine, live = self._engine, len(self.trials)
        offer, effort = engine._process.offers[colour], engine._setting.efforts[colour, self.step]
        if isinstance(offer, Weighted):
            return offer.offer(self.drawn_from if colour == BLACK else 1 - self.drawn_from) * effort
        if isinstance(offer, Fixed):
            return np.repeat(offer.amounts[:, None] * effort, live, axis=1)
        return engine._state.given[colour, :, :live].take(engine._packed.position, axis=0)

    def add_node_sums(self, sums: Ints) -> None:
        engine, counted = self._engine, (np.arange(LANES) < len(self.trials)).astype(float)
        add_node_sums(
            engine._setting, engine._state, engine._drawn_from, self.step, counted, engine._packed.order, sums
        )


def _setting(pooling: PoolingMatrix, process: Process, seed: int) -> PackedProcess:
    packed, delta = pooling.packed, process.equal_delta
    known_sizes = np.empty((0, 2))
    if delta is not None:
        own = np.column_stack([np.add(*process.initial), delta])
        known_sizes = np.vstack([pooling.super_urns(own)[packed.order], own[packed.order]]).T.copy()
    kinds, amounts = zip(*(_describe(offer, pooling.nodes) for offer in process.offers), strict=True)
    efforts = np.insert(process.efforts, 0, 0.0, axis=1)
    held = efforts[RED].cumsum()
    if process.window:
        held[process.window :] = held[process.window :] - held[: -process.window]
    return PackedProcess(
        indptr=packed.indptr,
        indices=packed.indices,
        weights=packed.weights,
        initial=np.stack([balls[packed.order] for balls in process.initial]),
        kinds=kinds,
        amounts=np.stack([offer[packed.order] for offer in amounts]),
        budgets=(float(process.offers[RED].budget), float(process.offers[BLACK].budget)),
        efforts=np.ascontiguousarray(efforts),
        window=process.window,
        known_sizes=known_sizes,
        held=held,
        node_keys=np.column_stack(halves(node_keys(seed, pooling.nodes)[packed.order])),
        step_keys=step_keys(seed, range(process.steps + 1)),
        ahead=_AHEAD if pooling.nodes > _CACHED_NODES else None,
    )


def _describe(offer: Offer, nodes: int) -> tuple[int, Floats]:
    if isinstance(offer, Fixed):
        return FIXED, offer.amounts
    if isinstance(offer, Weighted):
        return WEIGHTED, offer.weights * (offer.budget / offer.weights.sum())
    return GIVEN, np.zeros(nodes)
