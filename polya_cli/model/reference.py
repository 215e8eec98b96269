"""The process written as it is defined. The compiled engine must make the same draws."""

from collections import deque

import numpy as np

from polya_cli.model.batch import Batch, Snapshot, Watch, summed_units, trial_sums
from polya_cli.model.offers import CheckCancelled
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED, Process, Turns
from polya_cli.model.rng import uniforms
from polya_cli.utils.arrays import Floats, Ints, Mask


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
    """Each node's sums over the trials are added to `node_sums`, (steps, 4, nodes). `watch` is shown every step.

    Black's offers are kept at the steps in `shown`.
    """
    initial = np.repeat(np.stack(process.initial)[:, :, None], len(trials), axis=2)
    urns = initial
    exposure = _exposure(pooling, urns)
    first_exposure = float(exposure[:, 0].mean())
    remembered: deque[Floats] = deque(maxlen=process.window)
    turns = Turns(process, trials, check_cancelled)
    curves, spent = np.zeros((4, process.steps, len(trials))), np.zeros((process.steps, len(trials)))
    drew_red: Mask | None = None
    kept: list[Floats] = []

    for step in range(1, process.steps + 1):
        check_cancelled()
        red_offer, black_offer = turns.offers(step, urns, exposure, None if drew_red is None else drew_red.copy)
        drew_red = uniforms(seed, trials, step, pooling.nodes) < exposure
        added = np.stack([red_offer * drew_red, black_offer * ~drew_red])
        remembered.append(added)
        urns = initial + sum(remembered) if process.window else urns + added
        exposure = _exposure(pooling, urns)

        sizes = urns[RED] + urns[BLACK]
        own_share, spent[step - 1] = _share(urns[RED], sizes), trial_sums(black_offer)
        curves[:, step - 1] = (
            drew_red.sum(axis=0),
            exposure.mean(axis=0),
            own_share.sum(axis=0) / (sizes > 0).sum(axis=0),
            _share((black_offer * drew_red).sum(axis=0), black_offer.sum(axis=0)),
        )
        kept += [black_offer] * shown.count(step)
        if node_sums is not None:
            node_sums[step - 1] += summed_units(np.stack([drew_red, exposure, own_share, sizes > 0]))
        if watch:
            watch(Snapshot(step, urns, exposure, drew_red, [red_offer, black_offer]))
    return Batch(curves, first_exposure, spent, exposure, turns.largest_gap, turns.stopped_short, kept)


def _exposure(pooling: PoolingMatrix, urns: Floats) -> Floats:
    red, black = pooling.super_urns(urns[RED]), pooling.super_urns(urns[BLACK])
    return red / (red + black)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
