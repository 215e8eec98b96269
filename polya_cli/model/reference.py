"""The process written as it is defined. The compiled engine must make the same draws."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from polya_cli.model.batch import Batch, Observer, Watch, observers_of, run_with_callbacks, summed_units, trial_sums
from polya_cli.model.offers import CheckCancelled
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED, Process, Turns
from polya_cli.model.rng import uniforms
from polya_cli.utils.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class ReferenceEngine:
    """Simulates one process with numpy, for any number of trials at a time."""

    pooling: PoolingMatrix
    process: Process
    seed: int

    def run(self, trials: range, check_cancelled: CheckCancelled, observers: Sequence[Observer] = ()) -> Batch:
        pooling, process = self.pooling, self.process
        initial = np.repeat(np.stack(process.initial)[:, :, None], len(trials), axis=2)
        urns = initial
        exposure = _exposure(pooling, urns)
        first_exposure = float(exposure[:, 0].mean())
        remembered: deque[Floats] = deque(maxlen=process.window)
        turns = Turns(process, trials, check_cancelled)
        curves, spent = np.zeros((4, process.steps, len(trials))), np.zeros((process.steps, len(trials)))
        drew_red: Mask | None = None

        for step in range(1, process.steps + 1):
            check_cancelled()
            red_offer, black_offer = turns.offers(step, urns, exposure, None if drew_red is None else drew_red.copy)
            drew_red = uniforms(self.seed, trials, step, pooling.nodes) < exposure
            added = np.stack([red_offer * drew_red, black_offer * ~drew_red])
            remembered.append(added)
            urns = initial + sum(remembered) if process.window else urns + added
            drawn_from, exposure = exposure, _exposure(pooling, urns)

            sizes = urns[RED] + urns[BLACK]
            spent[step - 1] = trial_sums(black_offer)
            curves[:, step - 1] = (
                drew_red.sum(axis=0),
                exposure.mean(axis=0),
                _share(urns[RED], sizes).sum(axis=0) / (sizes > 0).sum(axis=0),
                _share((black_offer * drew_red).sum(axis=0), black_offer.sum(axis=0)),
            )
            for observer in observers_of(step, observers):
                observer.observe(
                    _ArraySnapshot(step, trials, urns, exposure, drawn_from, drew_red, [red_offer, black_offer])
                )
        return Batch(curves, first_exposure, spent, exposure, turns.largest_gap, turns.stopped_short)


@dataclass(frozen=True)
class _ArraySnapshot:
    step: int
    trials: range
    urns: Floats
    exposure: Floats
    drawn_from: Floats
    drew_red: Mask
    offers: Sequence[Floats]

    def add_node_sums(self, sums: Ints) -> None:
        sizes = self.urns[RED] + self.urns[BLACK]
        sums += summed_units(np.stack([self.drew_red, self.exposure, _share(self.urns[RED], sizes), sizes > 0]))


def simulate(
    pooling: PoolingMatrix,
    process: Process,
    seed: int,
    trials: range,
    check_cancelled: CheckCancelled,
    node_sums: Ints | None = None,
    watch: Watch | None = None,
    shown: tuple[int, ...] = (),
) -> Batch:
    """The former interface of `ReferenceEngine.run`."""
    run = partial(ReferenceEngine(pooling, process, seed).run, trials, check_cancelled)
    return run_with_callbacks(run, node_sums, watch, shown)


def _exposure(pooling: PoolingMatrix, urns: Floats) -> Floats:
    red, black = pooling.super_urns(urns[RED]), pooling.super_urns(urns[BLACK])
    return red / (red + black)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
