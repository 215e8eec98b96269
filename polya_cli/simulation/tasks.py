"""Sums over trials, kept as integers.

Integer sums are exact, so they come out the same however the trials are split among tasks, workers and runs.
Shares are rounded to 2**-40, about 1e-12, before they are added.

A task is a range of a job's trials. Threads, processes and cluster workers run the same function on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polya_cli.compiled.kernel import LANES
from polya_cli.errors import PolyaError, as_failure
from polya_cli.model.batch import EXPOSURE, INFECTED, UNIT, Batch, summed_units
from polya_cli.model.offers import Adaptive, CheckCancelled
from polya_cli.model.process import BLACK, Process
from polya_cli.network.network import Network
from polya_cli.simulation.scenario import require_balls
from polya_cli.utils.arrays import Floats, Ints

# The rows of `sums` that follow the four curves. A share's square needs 80 bits, so it is kept in three parts, and
# what is spent, which has no bound, in two.
_SQUARES, _EXPECTED, _HIGH, _MIXED, _LOW, _SPENT, _SPENT_FRACTION = range(4, 11)
_HALF = 20

# Red draws at the last step and at all steps, and the mean exposure before the last step, in units.
TRIAL = np.dtype([("number", "i4"), ("final", "i4"), ("total", "i8"), ("expected", "i8")])


def units(shares: Floats) -> Ints:
    return np.rint(shares * UNIT).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    # (11, steps).
    sums: Ints
    # Each node's exposure after the last step.
    exposure: Ints
    # The TRIAL rows of the trials counted, in the order in which they came.
    parts: tuple[NDArray[Any], ...]
    # (2, nodes): black's offers at an early and a late step, as shares of its scale, over the first trials alone.
    offers: Ints | int = 0
    # (steps, 4, nodes), if they are recorded.
    node_sums: Ints | int = 0
    largest_gap: float = 0.0
    stopped_short: int = 0

    @classmethod
    def empty(cls, steps: int, nodes: int) -> Tally:
        return cls(np.zeros((_SPENT_FRACTION + 1, steps), np.int64), np.zeros(nodes, np.int64), (np.zeros(0, TRIAL),))

    @classmethod
    def of(cls, trials: range, curves: Floats, first_exposure: Floats, spent: Floats | None) -> Tally:
        """Of the curves alone, (4, steps, trials). `spent` is (steps, trials), in shares of a scale."""
        infected, shares = curves[INFECTED].astype(np.int64), units(curves[1:])
        expected = np.vstack([units(first_exposure), shares[EXPOSURE - 1, :-1]])
        high, low = expected >> _HALF, expected & (2**_HALF - 1)
        sums = np.zeros((_SPENT_FRACTION + 1, len(infected)), np.int64)
        sums[:_SQUARES] = infected.sum(axis=1), *shares.sum(axis=2)
        sums[_EXPECTED] = expected.sum(axis=1)
        for row, one, other in (
            (_SQUARES, infected, infected),
            (_HIGH, high, high),
            (_MIXED, high, low),
            (_LOW, low, low),
        ):
            sums[row] = np.einsum("st,st->s", one, other)
        if spent is not None:
            whole = np.floor(spent)
            sums[_SPENT:] = whole.astype(np.int64).sum(axis=1), units(spent - whole).sum(axis=1)
        rows = np.empty(len(trials), TRIAL)
        rows["number"], rows["final"], rows["expected"] = (
            np.arange(trials.start, trials.stop),
            infected[-1],
            expected[-1],
        )
        rows["total"] = infected.sum(axis=0)
        return cls(sums, np.zeros(1, np.int64), (rows,))

    @classmethod
    def stored(cls, arrays: dict[str, Any]) -> Tally:
        values = {field.name: arrays[field.name] for field in fields(cls) if field.name != "parts"}
        return cls(parts=(arrays["rows"],), **{name: one if one.ndim else one.item() for name, one in values.items()})

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "parts"} | {
            "rows": self.rows
        }

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.sums + other.sums,
            self.exposure + other.exposure,
            self.parts + other.parts,
            self.offers + other.offers,
            self.node_sums + other.node_sums,
            max(self.largest_gap, other.largest_gap),
            self.stopped_short + other.stopped_short,
        )

    @cached_property
    def count(self) -> int:
        return sum(map(len, self.parts))

    @cached_property
    def rows(self) -> NDArray[Any]:
        """In the order of the trials, so that two tallies pair up."""
        rows = np.concatenate(self.parts)
        return rows[np.argsort(rows["number"], kind="stable")]

    def missing(self, trials: int) -> list[range]:
        """The runs of trials below `trials` that are not yet counted."""
        wanted, counted = np.zeros(trials + 2, np.int8), self.rows["number"]
        wanted[1:-1] = 1
        wanted[counted[counted < trials] + 1] = 0
        return [range(*ends) for ends in np.flatnonzero(np.diff(wanted)).reshape(-1, 2).tolist()]

    @property
    def infection_rate(self) -> Floats:
        return self.sums[INFECTED] / (self.count * len(self.exposure))

    @property
    def infection_rate_se(self) -> Floats:
        return self._spread(INFECTED, self.sums[_SQUARES].astype(object)) / (self.count * len(self.exposure))

    @property
    def expected_rate(self) -> Floats:
        return self.mean(_EXPECTED)

    @property
    def expected_rate_se(self) -> Floats:
        high, mixed, low = self.sums[_HIGH : _LOW + 1].astype(object)
        return self._spread(_EXPECTED, high * 4**_HALF + mixed * 2 ** (_HALF + 1) + low) / (self.count * UNIT)

    def _spread(self, row: int, squares: NDArray[Any]) -> Floats:
        """The count times the standard error. NaN for a single trial, which says nothing of the spread."""
        # In Python's integers, where the subtraction loses nothing.
        spread = self.count * squares - self.sums[row].astype(object) ** 2
        return np.sqrt(spread.astype(float) / (self.count - 1 or np.nan))

    def mean(self, curve: int) -> Floats:
        return self.sums[curve] / (UNIT * self.count)

    @property
    def spent(self) -> Floats:
        return (self.sums[_SPENT] + self.sums[_SPENT_FRACTION] / UNIT) / self.count

    @property
    def node_exposure(self) -> Floats:
        return self.exposure / (UNIT * self.count)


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


def run_task(job: Job, trials: range, check_cancelled: CheckCancelled) -> Finished | PolyaError:
    """`pause` is called often, and may raise to end the task. A failure is handed back, so that other jobs go on."""
    try:
        return _run(job, trials, check_cancelled)
    except CancelledError:
        raise
    except Exception as error:
        return as_failure(error)


def _run(job: Job, trials: range, check_cancelled: CheckCancelled) -> Finished:
    steps, nodes, scale = job.process.steps, job.network.nodes, job.scale
    node_sums = np.zeros((steps, 4, nodes), np.int64) if "node_curves" in job.record else None
    exposure, offers = np.zeros(nodes, np.int64), np.zeros((len(job.shown), nodes), np.int64)
    tally, largest_gap, stopped_short = Tally.empty(steps, nodes), 0.0, 0
    waiting: list[tuple[Floats, Floats, Floats]] = []
    recorded, tallied = [], trials.start
    for some, simulate in _batches(job, trials):
        shown = job.shown if some.start < SHOWN_TRIALS else ()
        batch = simulate(some, check_cancelled, node_sums, shown=shown)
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
    pooling = job.network.pooling
    if job.engine == "numpy":
        from polya_cli.model import reference as numpy_engine

        return partial(numpy_engine.simulate, pooling, job.process, job.seed)
    from polya_cli.model.simulator import CompiledEngine

    return CompiledEngine(pooling, job.process, job.seed).simulate
