"""Where tasks run: the interface, and the default, a pool of threads.

Chooses where tasks run.
"""

import threading
from collections.abc import Collection
from concurrent import futures
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from polya_cli.errors import InputError, PolyaError
from polya_cli.simulation.machine import available_cores
from polya_cli.simulation.processes import Interpreters
from polya_cli.simulation.tasks import Job, run_task


class WorkersError(PolyaError):
    """The workers have failed, so no other case would fare better."""


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    def submit(self, job: Job, trials: range) -> Any:
        """A future whose result is that of `run_task`."""

    def finished(self, running: Collection[Any], timeout: float) -> Collection[Any]:
        """Those that are done, as soon as there is one or the time is up."""

    def abandon(self, running: Collection[Any]) -> None:
        """Stops these tasks, at their next pause if they have begun."""

    def close(self) -> None: ...


class ThreadExecutor:
    """The compiled loops release the interpreter lock, so threads use every core and share one network."""

    def __init__(self, count: int) -> None:
        self.slots = count
        self._pool, self._interpreters = futures.ThreadPoolExecutor(count), Interpreters(count)
        self._abandoned: WeakKeyDictionary[Any, threading.Event] = WeakKeyDictionary()

    def submit(self, job: Job, trials: range) -> Any:
        abandoned = threading.Event()

        def check_cancelled() -> None:
            if abandoned.is_set():
                raise futures.CancelledError

        is_interpreted = any(offer.interpreted for offer in job.process.adaptive_offers)
        future = self._pool.submit(self._interpreters.run if is_interpreted else run_task, job, trials, check_cancelled)
        self._abandoned[future] = abandoned
        return future

    def finished(self, running: Collection[Any], timeout: float) -> Collection[Any]:
        return futures.wait(running, timeout, futures.FIRST_COMPLETED).done

    def abandon(self, running: Collection[Any]) -> None:
        for future in running:
            future.cancel()
            self._abandoned[future].set()

    def close(self) -> None:
        self.abandon(list(self._abandoned))
        self._pool.shutdown(wait=False)
        self._interpreters.close()


def open_executor(count: int | None, scheduler: str | None) -> Executor:
    """This machine's cores, or `count` of them, or else the cluster at `scheduler`. The caller closes them."""
    if count is not None and count < 1:
        raise InputError(f"There cannot be {count} workers. Ask for 1 or more.")
    if scheduler is None:
        return ThreadExecutor(count or available_cores())
    try:
        from polya_cli.simulation.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed. In polya's checkout, run: pip install '.[cluster]'"
        ) from error
    return Cluster(scheduler)
