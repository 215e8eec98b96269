"""The process written as it is defined. The compiled engine must make the same draws."""

from collections import deque
from collections.abc import Callable

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.batch import Batch
from polya_cli.model.engines.uniforms import uniforms
from polya_cli.model.graph import Graph
from polya_cli.model.process import BLACK, RED, Process
from polya_cli.model.turns import Turns


def simulate(graph: Graph, process: Process, seed: int, trials: range, pause: Callable[[], None]) -> Batch:
    """`pause` is called often, and may raise to end the work."""
    initial = np.repeat(np.stack(process.initial)[:, :, None], len(trials), axis=2)
    urns = initial
    exposure = _exposure(graph, urns)
    remembered: deque[Floats] = deque(maxlen=process.window)
    turns = Turns(process, len(trials), pause)
    curves = np.zeros((4, process.steps, len(trials)))

    for step in range(1, process.steps + 1):
        pause()
        red_offer, black_offer = turns.offers(step, urns, exposure)
        drew_red = uniforms(seed, trials, step, graph.nodes) < exposure
        added = np.stack([red_offer * drew_red, black_offer * ~drew_red])
        remembered.append(added)
        urns = initial + sum(remembered) if process.window else urns + added
        exposure = _exposure(graph, urns)

        sizes = urns[RED] + urns[BLACK]
        curves[:, step - 1] = (
            drew_red.sum(axis=0),
            exposure.mean(axis=0),
            _share(urns[RED], sizes).sum(axis=0) / (sizes > 0).sum(axis=0),
            _share((black_offer * drew_red).sum(axis=0), black_offer.sum(axis=0)),
        )
    return Batch(curves, exposure, turns.largest_gap, turns.stopped_short)


def _exposure(graph: Graph, urns: Floats) -> Floats:
    red, black = graph.super_urns(urns[RED]), graph.super_urns(urns[BLACK])
    return red / (red + black)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
