"""Threads that share out batches of trials. Answers come back in order, so their number changes nothing.

Where offers are tried: the process in which one plays black, on trials that no experiment reports.

Compares offers on shared trials, and takes more only while the answer is in doubt.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Generic, TypeVar

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import EXPOSURE
from polya_cli.model.offers import Offer
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import RED, Process
from polya_cli.model.simulator import CompiledEngine
from polya_cli.utils.arrays import Floats

Tool = TypeVar("Tool")
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Crew:
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, "tuned") if threads > 1 else None
        self._dismissed = threading.Event()

    def __enter__(self) -> Crew:
        return self

    def __exit__(self, *error: object) -> None:
        self._dismissed.set()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def check_cancelled(self) -> None:
        if self._dismissed.is_set():
            raise CancelledError

    def map(self, work: Callable[[Item], Answer], items: Iterable[Item], alone: bool = False) -> list[Answer]:
        if alone or not self._pool:
            return [work(item) for item in items]
        futures = [self._pool.submit(work, item) for item in items]
        # On Windows a wait without a timeout is deaf to Ctrl-C.
        while wait(futures, timeout=0.2).not_done:
            pass
        return [future.result() for future in futures]


class Shelf(Generic[Tool]):
    """Tools with large buffers, each for one thread at a time. One is made only when all others are in use."""

    def __init__(self, make: Callable[[], Tool]) -> None:
        self._make = make
        self._idle: list[Tool] = []

    def use(self, work: Callable[[Tool], Answer]) -> Answer:
        try:
            tool = self._idle.pop()
        except IndexError:
            tool = self._make()
        answer = work(tool)
        self._idle.append(tool)
        return answer


class Trials(IntEnum):
    """The first trial for each purpose. An experiment's own count from 0, and its luck follows from their numbers."""

    HEATS = 1 << 40
    WATCHING = 2 << 40
    FITTING = 3 << 40
    CHECKING = 4 << 40
    SEMIFINAL = 5 << 40
    FINAL = 6 << 40


@dataclass(frozen=True, eq=False)
class Arena:
    pooling: PoolingMatrix
    # Of black's offer only the budget counts.
    process: Process
    seed: int
    crew: Crew
    report: Callable[[str], None]

    def playing(self, offer: Offer) -> Process:
        return replace(self.process, offers=(self.process.offers[RED], offer))

    def rates(self, offer: Offer, trials: range) -> Floats:
        """For each trial, the rival's expected rate at the last step."""
        process = self.playing(offer)
        engines = Shelf(lambda: CompiledEngine(self.pooling, process, self.seed))
        size = LANES // 4 if any(side.by_trial for side in process.adaptive_offers) else LANES

        def simulate(first: int) -> Floats:
            batch = engines.use(lambda engine: engine.simulate(trials[first : first + size], self.crew.check_cancelled))
            return batch.curves[EXPOSURE, -2]

        alone = any(side.interpreted for side in process.adaptive_offers)
        return np.concatenate(self.crew.map(simulate, range(0, len(trials), size), alone))


def lead(rates: Floats, others: Floats) -> float:
    """By how many paired standard errors `rates` lie below `others`."""
    gains = others - rates
    # A difference that rounding could explain is none.
    return float(gains.mean() / (gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-12))


# In paired standard errors: a lead that ends a contest early.
_CLEAR = 3.0


def _doublings(first_trial: int, fewest: int, most: int) -> Iterator[range]:
    done = 0
    while done < max(fewest, most):
        count = min(done, most - done) or fewest
        yield range(first_trial + done, first_trial + done + count)
        done += count


def race(arena: Arena, offers: Mapping[str, Offer], first_trial: int, most: int) -> list[str]:
    """The names, best first. An offer that is clearly behind drops out."""
    rates = {name: np.zeros(0) for name in offers}
    running, out = list(offers), list[str]()
    for trials in _doublings(first_trial, 2 * LANES, most):
        if len(running) == 1:
            break
        for name in running:
            arena.report(f"trying {name}")
            rates[name] = np.append(rates[name], arena.rates(offers[name], trials))
        running.sort(key=lambda name: rates[name].mean())
        behind = [name for name in running if lead(rates[running[0]], rates[name]) > _CLEAR]
        running, out = [name for name in running if name not in behind], behind + out
    return running + out


def unseats(
    arena: Arena, challenger: Offer, holder: Offer, first_trial: int, most: int, margin: float, costly: bool = False
) -> bool:
    """Whether the challenger leads by `margin` paired standard errors. A costly one is out as soon as it trails."""
    rates = np.zeros((2, 0))
    for trials in _doublings(first_trial, LANES if costly else 4 * LANES, most):
        arena.report(f"checking on {trials.stop - first_trial:,} fresh trials")
        rates = np.hstack([rates, [arena.rates(offer, trials) for offer in (challenger, holder)]])
        ahead = lead(*rates)
        if ahead <= (0 if costly else -_CLEAR) or (ahead > _CLEAR and rates.shape[1] >= 4 * LANES):
            break
    return ahead > margin
