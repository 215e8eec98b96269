"""A task is a range of a job's trials. Threads, processes and cluster workers run the same function on it."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import PolyaError, as_failure
from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import Batch, summed_units
from polya_cli.model.offers import Adaptive, Pause
from polya_cli.model.process import BLACK, Process
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.situation import require_balls
from polya_cli.runner.trials.tally import Tally, units

Engine = Literal["numba", "numpy"]

# Where the budget goes early and late is averaged over this many trials, which is enough for a picture.
SHOWN_TRIALS = 64
# Curves are tallied once there are this many steps of trials: in bulk, but while they are still in the cache.
_TALLIED_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Job:
    network: Network
    process: Process
    seed: int
    engine: Engine
    record: tuple[str, ...] = ()
    # The steps at which black's offers are kept.
    shown: tuple[int, ...] = ()

    @property
    def scale(self) -> float:
        """About the most that black offers in a step. It is a power of two, so dividing by it rounds nothing."""
        most = self.process.offers[BLACK].budget * self.process.efforts[BLACK].max()
        return 2.0 ** math.frexp(most)[1]


class Finished(NamedTuple):
    tally: Tally
    # (4, steps, trials), if each trial's are recorded.
    curves: Floats | None


def run_task(job: Job, trials: range, pause: Pause) -> Finished | PolyaError:
    """`pause` is called often, and may raise to end the task. A failure is handed back, so that other jobs go on."""
    try:
        return _run(job, trials, pause)
    except CancelledError:
        raise
    except Exception as error:
        return as_failure(error)


def _run(job: Job, trials: range, pause: Pause) -> Finished:
    steps, nodes, scale = job.process.steps, job.network.nodes, job.scale
    node_sums = np.zeros((steps, 4, nodes), np.int64) if "node_curves" in job.record else None
    exposure, offers = np.zeros(nodes, np.int64), np.zeros((len(job.shown), nodes), np.int64)
    tally, largest_gap, stopped_short = Tally.empty(steps, nodes), 0.0, 0
    waiting: list[tuple[Floats, Floats, Floats]] = []
    recorded, tallied = [], trials.start
    for some, simulate in _batches(job, trials):
        shown = job.shown if some.start < SHOWN_TRIALS else ()
        batch = simulate(some, pause, node_sums, shown=shown)
        exposure += summed_units(batch.exposure)
        for sums, offer in zip(offers, batch.offers, strict=False):
            sums += units(np.minimum(offer[:, : SHOWN_TRIALS - some.start] / scale, 2**16)).sum(axis=1)
        largest_gap, stopped_short = max(largest_gap, batch.largest_gap), stopped_short + batch.stopped_short
        waiting.append((batch.curves, np.full(len(some), batch.first_exposure), batch.spent))
        del batch  # Its exposures are as large as the engine's own, and must not wait beside the next batch's.
        if some.stop == trials.stop or (some.stop - tallied) * steps >= _TALLIED_AT_ONCE:
            curves, first_exposure, spent = (np.concatenate(part, axis=-1) for part in zip(*waiting, strict=True))
            varies = isinstance(job.process.offers[BLACK], Adaptive)
            tally += Tally.of(range(tallied, some.stop), curves, first_exposure, spent / scale if varies else None)
            recorded += [curves] if "trial_curves" in job.record else []
            waiting, tallied = [], some.stop
    parts = (np.concatenate(tally.parts),)
    tally = replace(
        tally, exposure=exposure, parts=parts, offers=offers, node_sums=0 if node_sums is None else node_sums
    )
    tally = replace(tally, largest_gap=largest_gap, stopped_short=stopped_short)
    return Finished(tally, np.concatenate(recorded, axis=-1) if recorded else None)


def _batches(job: Job, trials: range) -> Iterator[tuple[range, Callable[..., Batch]]]:
    if any(job.process.fillings):
        # An engine starts every trial of a batch from the same urns.
        yield from ((range(trial, trial + 1), engine_for(job, trial)) for trial in trials)
    else:
        simulate = _engine(job)
        yield from ((trials[first : first + LANES], simulate) for first in range(0, len(trials), LANES))


def engine_for(job: Job, trial: int) -> Callable[..., Batch]:
    """Takes the arguments of the numpy engine, from `trials` on."""
    process = job.process.of_trial(trial)
    require_balls(job.network, np.add(*process.initial))
    return _engine(replace(job, process=process))


def _engine(job: Job) -> Callable[..., Batch]:
    graph = graph_of(job.network)
    if job.engine == "numpy":
        from polya_cli.model.engines import numpy_engine

        return partial(numpy_engine.simulate, graph, job.process, job.seed)
    from polya_cli.model.engines.compiled_engine import CompiledEngine

    return CompiledEngine(graph, job.process, job.seed).simulate
