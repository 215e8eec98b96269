"""Each trial's curves, put on disk as they come, and given back in the order of the trials.

One job's trials: those wanted, and those done, here or in an earlier run.

Deals the missing trials of some jobs out to the workers, and keeps what comes back.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.errors import PolyaError
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.executor import Executor
from polya_cli.simulation.tasks import Finished, Job, Tally
from polya_cli.utils.arrays import Floats, Ints

_PIECE_BYTES = 16 * 2**20


class Spool:
    def __init__(self, checkpoints: Checkpoints, key: str) -> None:
        self._checkpoints, self._key = checkpoints, key
        # The first and the last trial of each piece. Between them, some may be in other pieces.
        self._pieces: list[tuple[int, int]] = []
        self._waiting: dict[int, Floats] = {}

    def restore(self, pieces: Ints) -> bool:
        """Whether all the pieces of an earlier run are still there."""
        ends = [(first, last) for first, last in pieces.tolist()]
        if all(self._checkpoints.get(self._name(*piece)) for piece in ends):
            self._pieces = ends
        return self._pieces == ends

    def add(self, first_trial: int, curves: Floats) -> None:
        self._waiting[first_trial] = curves
        if sum(waiting.nbytes for waiting in self._waiting.values()) > _PIECE_BYTES:
            self.flush()

    def flush(self) -> list[tuple[int, int]]:
        if self._waiting:
            trials = np.concatenate([first + np.arange(curves.shape[-1]) for first, curves in self._waiting.items()])
            piece = int(trials.min()), int(trials.max())
            curves = np.concatenate(list(self._waiting.values()), axis=-1)
            self._checkpoints.hold(self._name(*piece), trials=trials, curves=curves)
            self._pieces, self._waiting = [*self._pieces, piece], {}
        return self._pieces

    def blocks(self, trials: int, steps: int, length: int) -> Iterator[tuple[range, Floats]]:
        """Curves (4, trials, steps), `length` trials at a time, however they were put away."""
        opened: dict[tuple[int, int], dict[str, Any]] = {}
        for first in range(0, trials, length):
            block = range(first, min(first + length, trials))
            needed = [piece for piece in self._pieces if piece[0] < block.stop and piece[1] >= block.start]
            opened = {piece: opened.get(piece) or self._checkpoints.held(self._name(*piece)) for piece in needed}
            curves = np.empty((4, len(block), steps))
            for stored in opened.values():
                inside = (stored["trials"] >= block.start) & (stored["trials"] < block.stop)
                curves[:, stored["trials"][inside] - first] = stored["curves"][..., inside].transpose(0, 2, 1)
            yield block, curves

    def _name(self, first: int, last: int) -> str:
        return f"{self._key}-curves-{first}-{last}"


# Long enough to hide the cost of dealing a task out, and short enough to keep every worker busy to the end.
_TASK_SECONDS = 0.05
# The most steps of trials in a task whose curves are all sent back.
_RECORDED_STEPS = 2**18


class Account:
    def __init__(self, job: Job, key: str, trials: int, trial_seconds: float, checkpoints: Checkpoints) -> None:
        self.job, self.trial_seconds = job, trial_seconds
        self.failure: PolyaError | None = None
        self.computed = 0
        self._checkpoints, self._name = checkpoints, f"trials-{key}"
        self._open(self._name)
        self.settle_on(trials)

    def _open(self, key: str) -> None:
        stored, self.key = self._checkpoints.get(key), key
        self.spool = Spool(self._checkpoints, key)
        if stored is not None and self.spool.restore(stored["pieces"]):
            self.tally = Tally.stored(stored)
        else:
            self.tally = Tally.empty(self.job.process.steps, self.job.network.nodes)
        self._saved = self.tally.count

    def aim_at(self, trials: int) -> None:
        """Asks for the trials below this number. The tally may hold later ones too."""
        self._missing = self.tally.missing(trials)
        self._remaining = sum(map(len, self._missing))

    def settle_on(self, trials: int) -> None:
        """Asks for the trials below this number, and no others."""
        if self.tally.count and self.tally.rows["number"][-1] >= trials:
            # Trials cannot be taken out of a sum, so a shorter run is kept apart from the longer one.
            self._open(f"{self._name}-{trials}")
        self.aim_at(trials)

    @property
    def remaining(self) -> int:
        return 0 if self.failure else self._remaining

    def add(self, answer: Finished | PolyaError) -> None:
        if isinstance(answer, PolyaError):
            self.failure = self.failure or answer
            return
        if answer.curves is not None:
            self.spool.add(int(answer.tally.parts[0]["number"][0]), answer.curves)
        # Replaced in one assignment, so that Ctrl-C cannot leave half a task in what is saved.
        self.tally = self.tally + answer.tally
        self._remaining -= answer.tally.count
        self.computed += answer.tally.count

    def save(self) -> None:
        if self.tally.count > self._saved and not self.failure:
            self._checkpoints.put(self.key, pieces=np.array(self.spool.flush(), np.int64), **self.tally.arrays())
            self._saved = self.tally.count

    def tasks(self, slots: int) -> Iterator[range]:
        job, remaining = self.job, self._remaining
        # Each task's sums for every node and step must be added up, which is worth a few batches.
        batches = max(4 if "node_curves" in job.record else 1, round(_TASK_SECONDS / (LANES * self.trial_seconds)))
        if "trial_curves" in job.record:
            batches = min(batches, max(1, _RECORDED_STEPS // (LANES * job.process.steps)))
        length = LANES * batches
        if any(offer.by_trial for offer in job.process.adaptive_offers):
            # Here the time goes on each trial's decisions, so idle lanes cost nothing and idle workers do.
            length = max(1, min(length, math.ceil(remaining / (8 * slots)), math.ceil(2 / self.trial_seconds)))
        for missing in self._missing:
            for first in range(0, len(missing), length):
                if not self.failure:
                    yield missing[first : first + length]


_SAVE_SECONDS = 1.0
# Saving may take this share of the time, so large tallies are saved less often.
_SAVING_SHARE = 0.1


def simulate(accounts: list[Account], workers: Executor, progress: Callable[[float], None]) -> None:
    """Completes every account that does not fail. Whatever ends it early, the trials that came back are saved."""

    def work_left() -> float:
        return sum(account.remaining * account.trial_seconds for account in accounts)

    total, slots, next_save = work_left(), workers.slots, time.monotonic() + _SAVE_SECONDS
    waiting = ((account, trials) for account in accounts for trials in account.tasks(slots))
    running: dict[Any, Account] = {}
    try:
        while work_left():
            while len(running) < 2 * slots + 2 and (task := next(waiting, None)):
                running[workers.submit(task[0].job, task[1])] = task[0]
            for future in workers.finished(running, timeout=0.25):
                running.pop(future).add(future.result())
            if (started := time.monotonic()) > next_save:
                _save(accounts)
                slots, now = workers.slots, time.monotonic()
                next_save = now + max(_SAVE_SECONDS, (now - started) / _SAVING_SHARE)
            progress(1 - work_left() / total)
    finally:
        workers.abandon(running)
        _save(accounts)


def _save(accounts: list[Account]) -> None:
    for account in accounts:
        account.save()
