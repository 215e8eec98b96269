"""Deals the missing trials of some jobs out to the workers, and keeps what comes back."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from polya_cli.compiled.kernel import LANES
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.trials.tally import Tally
from polya_cli.runner.workers.tasks import Job
from polya_cli.runner.workers.threads import Workers

# Long enough to hide the cost of dealing a task out, and short enough to keep every worker busy to the end.
_TASK_SECONDS = 0.05
_SAVE_SECONDS = 1.0


class Account:
    """A job's trials: those wanted, and the tally of those done, here or in an earlier run."""

    def __init__(self, job: Job, key: str, trials: int, trial_seconds: float, checkpoints: Checkpoints) -> None:
        self.job, self.trials, self.trial_seconds = job, trials, trial_seconds
        self._checkpoints, self._key = checkpoints, f"trials-{key}"
        stored = checkpoints.get(self._key)
        if stored is not None and stored["trials"].max() >= trials:
            # Trials cannot be taken out of a sum, so a shorter run is kept apart from the longer one.
            self._key = f"trials-{key}-{trials}"
            stored = checkpoints.get(self._key)
        self.tally = Tally.stored(stored) if stored else Tally.empty(job.process.steps, job.network.nodes)
        self.reused = self._saved = len(self.tally.trials)

    @property
    def remaining(self) -> int:
        return self.trials - len(self.tally.trials)

    def save(self) -> None:
        if len(self.tally.trials) > self._saved:
            self._checkpoints.put(self._key, **vars(self.tally))
            self._saved = len(self.tally.trials)

    def tasks(self, slots: int) -> Iterator[range]:
        length = LANES * max(1, round(_TASK_SECONDS / (LANES * self.trial_seconds)))
        if any(offer.by_trial for offer in self.job.process.adaptive_offers):
            # Here the time goes on each trial's decisions, so idle lanes cost nothing and idle workers do.
            length = max(1, min(length, math.ceil(self.remaining / (4 * slots)), math.ceil(2 / self.trial_seconds)))
        for missing in self.tally.missing(self.trials):
            yield from (missing[first : first + length] for first in range(0, len(missing), length))


def simulate(accounts: list[Account], workers: Workers, progress: Callable[[float], None]) -> None:
    """Completes every account. Whatever ends it early, the trials that came back are saved."""

    def work_left() -> float:
        return sum(account.remaining * account.trial_seconds for account in accounts)

    total, slots, last_save = work_left(), workers.slots, time.monotonic()
    waiting = ((account, trials) for account in accounts for trials in account.tasks(slots))
    running: dict[Any, Account] = {}
    try:
        while work_left():
            while len(running) < 2 * slots + 2 and (task := next(waiting, None)):
                running[workers.submit(task[0].job, task[1])] = task[0]
            for future in workers.finished(running, timeout=0.25):
                account = running.pop(future)
                # Replaced in one assignment, so that Ctrl-C cannot leave half a task in what is saved.
                account.tally = account.tally + future.result()
            if time.monotonic() - last_save > _SAVE_SECONDS:
                _save(accounts)
                slots, last_save = workers.slots, time.monotonic()
            progress(1 - work_left() / total)
    finally:
        workers.abandon(running)
        _save(accounts)


def _save(accounts: list[Account]) -> None:
    for account in accounts:
        account.save()
