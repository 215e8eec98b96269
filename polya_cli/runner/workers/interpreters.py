"""Spreads tasks that hold the interpreter lock over this process and some helpers.

Helpers only save time. No task waits for one to start, and whatever one cannot do is done here.
"""

from __future__ import annotations

import logging
import sys
import threading
import types
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakSet

import psutil

from polya_cli.basics.errors import PolyaError
from polya_cli.model.offers import Pause
from polya_cli.runner.workers.machine import machine_memory
from polya_cli.runner.workers.tasks import Finished, Job, run_task

if TYPE_CHECKING:
    from polya_cli.runner.workers.helper import Helper
    from polya_cli.runner.workers.parcels import Parcel

log = logging.getLogger(__name__)

# Seconds that tasks must have queued for this process, for each helper that is started.
PATIENCE = 0.1
_GLANCE = 0.02


class Interpreters:
    """`run` is called from `count` threads at once."""

    def __init__(self, count: int) -> None:
        self._count, self._queued = count, 0.0
        self._here, self._lock = threading.Lock(), threading.Lock()
        self._helpers: list[Helper] = []
        self._idle: list[Helper] = []
        self._parcels: WeakKeyDictionary[Job, Parcel] = WeakKeyDictionary()
        self._changes: WeakKeyDictionary[Job, int] = WeakKeyDictionary()
        # Jobs that cannot leave this process. They get all its threads, which is a gain if they call numpy.
        self._bound: WeakSet[Job] = WeakSet()

    def run(self, job: Job, trials: range, pause: Pause) -> Finished | PolyaError:
        wait = 0.0
        while self._count > 1 and job not in self._bound:
            if self._here.acquire(timeout=wait):
                try:
                    return run_task(job, trials, pause)
                finally:
                    self._here.release()
            pause()
            try:
                if helper := self._ready_helper(job, wait):
                    outcome = self._run_on(helper, job, trials, pause)
                    if not isinstance(outcome, PolyaError):
                        return outcome
                    # The failure may be owed to the move, so it counts only if it happens here too.
                    self._bound.add(job)
            except CancelledError:
                raise
            except Exception as error:
                # Closing ends the helpers' tasks too, and that is no news.
                pause()
                self._bind(job, error)
            wait = _GLANCE
        return run_task(job, trials, pause)

    def _ready_helper(self, job: Job, waited: float) -> Helper | None:
        with self._lock:
            self._queued += waited
            if helper := next((helper for helper in self._idle if helper.is_ready), None):
                self._idle.remove(helper)
                return helper
            wanted = len(self._helpers) + 1
            if wanted < self._count and self._queued >= PATIENCE * wanted:
                # A helper needs no more than this process does, and half the memory is left for others.
                if (wanted + 1) * psutil.Process().memory_info().rss > machine_memory() / 2:
                    self._count = wanted
                    log.info(f"Memory limits the policies that are written in Python to {wanted} of the workers.")
                    return None
                from polya_cli.runner.workers.helper import Helper

                self._helpers.append(Helper(job))
                self._idle.append(self._helpers[-1])
        return None

    def _run_on(self, helper: Helper, job: Job, trials: range, pause: Pause) -> Finished | PolyaError:
        from polya_cli.runner.workers.parcels import pack

        try:
            if job not in self._parcels:
                self._parcels[job] = pack(job, _users_modules())
            return helper.run(self._parcels[job], trials, pause)
        finally:
            with self._lock:
                self._idle.append(helper)

    def _bind(self, job: Job, error: Exception) -> None:
        from polya_cli.runner.workers.helper import KeepsState

        why = f"cannot run in another process ({type(error).__name__}: {str(error).partition('. ')[0].strip()})"
        if isinstance(error, KeepsState):
            self._changes[job] = self._changes.get(job, 0) + 1
            # A cache changes once in each helper, and then no more.
            if self._changes[job] <= len(self._helpers):
                return
            why = "changes variables outside its function"
        self._bound.add(job)
        log.info(f"A policy of your own {why}, so it stays in this process, where more workers help little.")

    def close(self) -> None:
        with self._lock:
            self._count = 1
        for helper in self._helpers:
            helper.close()


def _users_modules() -> list[str]:
    """Those that are not installed. A fresh import would miss what has been set in them, or find them edited."""
    known = {"polya_cli", *sys.stdlib_module_names}
    return [
        name
        for name, module in sys.modules.copy().items()
        if type(module) is types.ModuleType
        and module.__name__ == name
        and name.partition(".")[0] not in known
        and (file := vars(module).get("__file__"))
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    ]
