"""Where tasks run: the interface, and the default, a pool of threads."""

import threading
from collections.abc import Collection
from concurrent import futures
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from polya_cli.basics.errors import PolyaError
from polya_cli.runner.workers.interpreters import Interpreters
from polya_cli.runner.workers.tasks import Job, run_task


class WorkersError(PolyaError):
    """The workers have failed, so no other case would fare better."""


class Workers(Protocol):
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


class Threads:
    """The compiled loops release the interpreter lock, so threads use every core and share one network."""

    def __init__(self, count: int) -> None:
        self.slots = count
        self._pool, self._interpreters = futures.ThreadPoolExecutor(count), Interpreters(count)
        self._abandoned: WeakKeyDictionary[Any, threading.Event] = WeakKeyDictionary()

    def submit(self, job: Job, trials: range) -> Any:
        abandoned = threading.Event()

        def pause() -> None:
            if abandoned.is_set():
                raise futures.CancelledError

        is_interpreted = any(offer.interpreted for offer in job.process.adaptive_offers)
        future = self._pool.submit(self._interpreters.run if is_interpreted else run_task, job, trials, pause)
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
