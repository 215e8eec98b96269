"""One trial again, with every urn, draw and offer. Its draws follow from the seed, so nothing need be stored."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.basics.errors import InputError
from polya_cli.model.batch import EXPOSURE, INFECTED, Moment
from polya_cli.model.process import BLACK, RED
from polya_cli.networks.network import graph_of
from polya_cli.runner.workers.tasks import Job, engine_for

MAX_ROWS = 50_000_000


class Replay(NamedTuple):
    rows: pd.DataFrame
    # The whole trial's row of `trials`.
    rates: dict[str, float]


def replay(job: Job, trial: int, only_step: int | None) -> Replay:
    network, process = job.network, job.process.of_trial(trial)
    steps = range(process.steps + 1) if only_step is None else range(only_step, only_step + 1)
    if (rows := len(steps) * network.nodes) > MAX_ROWS:
        raise InputError(f"The whole trace has {rows:,} rows, and the limit is {MAX_ROWS:,}. Ask for one step of it.")
    columns = {
        name: np.zeros((len(steps), network.nodes), int if name == "drew_red" else float)
        for name in ("red", "black", "exposure", "drew_red", "offer", "red_offer")
    }

    def keep(step: int, *values: Floats | Mask) -> None:
        for column, value in zip(columns.values(), values if step in steps else (), strict=False):
            column[step - steps.start] = value.ravel()

    def watch(now: Moment) -> None:
        keep(now.step, *now.urns, now.exposure, now.drew_red, now.offers[BLACK], now.offers[RED])

    red, black = map(graph_of(network).super_urns, process.initial)
    keep(0, *process.initial, red / (red + black))
    batch = engine_for(job, trial)(range(trial, trial + 1), lambda: None, watch=watch)
    labels = pd.array(network.labels, dtype=str).take(np.tile(np.arange(network.nodes), len(steps)))
    index = {"step": np.repeat(steps, network.nodes), "node": labels}
    frame = pd.DataFrame(index | {name: column.ravel() for name, column in columns.items()})
    drawn = batch.curves[INFECTED, :, 0] / network.nodes
    expected = batch.curves[EXPOSURE, -2, 0] if process.steps > 1 else np.mean(red / (red + black))
    return Replay(frame, {"expected_rate": float(expected), "final_rate": drawn[-1], "mean_rate": drawn.mean()})
