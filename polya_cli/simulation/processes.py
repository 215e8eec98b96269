"""A helper is another Python process on this machine, which runs one task at a time.

Spreads tasks that hold the interpreter lock over this process and some helpers.

Helpers only save time. No task waits for one to start, and whatever one cannot do is done here.
"""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
import types
from concurrent import futures
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from itertools import count
from multiprocessing import resource_tracker
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, WeakSet

import loky
import psutil
from loky.backend import resource_tracker as lokys_tracker

from polya_cli.errors import PolyaError
from polya_cli.model.offers import CheckCancelled
from polya_cli.simulation.job import Job, run_task
from polya_cli.simulation.machine import machine_memory
from polya_cli.simulation.serialization import Serialized, deserialize, serialize

if TYPE_CHECKING:
    from polya_cli.simulation.serialization import Serialized


class StatefulPolicyError(Exception):
    """The task changed a plug-in's variables, and the process that they belong to would never see that."""


class _JobMissingError(Exception):
    """The process is new, as loky replaces one whose memory has grown."""


class WorkerProcess:
    def __init__(self, job: Job) -> None:
        if os.name == "posix":
            _start_trackers()
            # The process inherits this from the thread, so that Ctrl-C cannot catch it as it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        # Unlike multiprocessing, loky neither forks nor runs the user's script again.
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_initialise, initargs=(os.getpid(),), env={"PYTHONSAFEPATH": "1"}
        )
        self._sent: Serialized | None = None
        self._latest = self._executor.submit(_warm_up, _for_sending(serialize(job.for_warm_up())))

    @property
    def is_ready(self) -> bool:
        """Not while it starts, nor while it finishes a task that was abandoned."""
        return self._latest.done()

    def run(self, payload: Serialized, trials: range, check_cancelled: CheckCancelled) -> Any:
        if payload is self._sent:
            with suppress(_JobMissingError):
                return self._await(None, trials, check_cancelled)
        self._sent = payload
        return self._await(_for_sending(payload), trials, check_cancelled)

    def _await(self, payload: Serialized | None, trials: range, check_cancelled: CheckCancelled) -> Any:
        self._latest = self._executor.submit(_run, payload, trials)
        while not futures.wait([self._latest], 0.1).done:
            check_cancelled()
        return self._latest.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _start_trackers() -> None:
    """They free semaphores after a sudden end, and need not say so. Starting one unblocks SIGINT, so they go first."""
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _for_sending(payload: Serialized) -> Serialized:
    """Its networks go without all that has been worked out from them."""
    return Serialized(payload.packed, {name: replace(network) for name, network in payload.networks.items()})


# The rest runs in the helper, which holds one job, and that job's bytes as it last left them.
_held: tuple[Job, bytes] | None = None


def _initialise(parent: int) -> None:
    def follow_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            # Not `wait`, for which a killed parent lives on until it is reaped.
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The parent has said all that there is to say about the machine.
    logging.getLogger("polya_cli").setLevel(logging.ERROR)
    threading.Thread(target=follow_parent, daemon=True).start()


def _warm_up(payload: Serialized) -> None:
    pauses = count()

    def stop_early() -> None:
        if next(pauses) > 2:
            raise futures.CancelledError

    with suppress(futures.CancelledError):
        run_task(deserialize(payload.packed, payload.networks.__getitem__), range(1), stop_early)


def _run(payload: Serialized | None, trials: range) -> Any:
    global _held
    if payload:
        _held = None
        job = deserialize(payload.packed, payload.networks.__getitem__)
        _held = job, serialize(job).packed
    if _held is None:
        raise _JobMissingError
    job, before = _held
    outcome = run_task(job, trials, lambda: None)
    _held = job, serialize(job).packed
    if _held[1] != before:
        raise StatefulPolicyError
    return outcome


log = logging.getLogger(__name__)

# Seconds that tasks must have queued for this process, for each helper that is started.
PATIENCE = 0.1
_POLL_SECONDS = 0.02


class ProcessPool:
    """`run` is called from `count` threads at once."""

    def __init__(self, count: int) -> None:
        self._count, self._queued = count, 0.0
        self._here, self._lock = threading.Lock(), threading.Lock()
        self._helpers: list[WorkerProcess] = []
        self._idle: list[WorkerProcess] = []
        self._payloads: WeakKeyDictionary[Job, Serialized] = WeakKeyDictionary()
        self._changes: WeakKeyDictionary[Job, int] = WeakKeyDictionary()
        # Jobs that cannot leave this process. They get all its threads, which is a gain if they call numpy.
        self._bound: WeakSet[Job] = WeakSet()

    def run(self, job: Job, trials: range, check_cancelled: CheckCancelled) -> Any:
        wait = 0.0
        while self._count > 1 and job not in self._bound:
            if self._here.acquire(timeout=wait):
                try:
                    return run_task(job, trials, check_cancelled)
                finally:
                    self._here.release()
            check_cancelled()
            try:
                if helper := self._ready_helper(job, wait):
                    outcome = self._run_on(helper, job, trials, check_cancelled)
                    if not isinstance(outcome, PolyaError):
                        return outcome
                    # The failure may be owed to the move, so it counts only if it happens here too.
                    self._bound.add(job)
            except CancelledError:
                raise
            except Exception as error:
                # Closing ends the helpers' tasks too, and that is no news.
                check_cancelled()
                self._bind(job, error)
            wait = _POLL_SECONDS
        return run_task(job, trials, check_cancelled)

    def _ready_helper(self, job: Job, waited: float) -> WorkerProcess | None:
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

                self._helpers.append(WorkerProcess(job))
                self._idle.append(self._helpers[-1])
        return None

    def _run_on(self, helper: WorkerProcess, job: Job, trials: range, check_cancelled: CheckCancelled) -> Any:
        from polya_cli.simulation.serialization import serialize

        try:
            if job not in self._payloads:
                self._payloads[job] = serialize(job, _users_modules())
            return helper.run(self._payloads[job], trials, check_cancelled)
        finally:
            with self._lock:
                self._idle.append(helper)

    def _bind(self, job: Job, error: Exception) -> None:

        why = f"cannot run in another process ({type(error).__name__}: {str(error).partition('. ')[0].strip()})"
        if isinstance(error, StatefulPolicyError):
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
