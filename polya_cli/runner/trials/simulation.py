"""Deals the missing trials of some jobs out to the workers, and keeps what comes back."""

import time
from collections.abc import Callable
from typing import Any

from polya_cli.runner.trials.account import Account
from polya_cli.runner.workers.threads import Workers

_SAVE_SECONDS = 1.0
# Saving may take this share of the time, so large tallies are saved less often.
_SAVING_SHARE = 0.1


def simulate(accounts: list[Account], workers: Workers, progress: Callable[[float], None]) -> None:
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
