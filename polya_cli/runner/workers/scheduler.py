"""The link to a Dask scheduler. Dask waits for ever on one that has hung, so every call is watched."""

import logging
import threading
import warnings
from collections.abc import Callable
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

import distributed

from polya_cli.runner.workers.threads import WorkersError

T = TypeVar("T")

CONNECT_SECONDS, SILENT_SECONDS, FAREWELL_SECONDS = 5.0, 20.0, 2.0
LOST = (distributed.comm.CommClosedError, futures.CancelledError)
_BEAT = 0.25
_NOISY = ("distributed.client", "distributed.utils", "distributed.core")


class Scheduler:
    def __init__(self, address: str) -> None:
        self.address = address
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                # Dask's own timeout does not cover a scheduler that takes the call and then says nothing.
                opening = _in_background(
                    partial(distributed.Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
                )
                self.client = opening.result(2 * CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise WorkersError(
                f"No Dask scheduler answers at {address}. Check the address, which looks like tcp://host:8786, "
                "or leave out --scheduler to run on this machine."
            ) from error
        # Each worker's threads, as last heard.
        self.workers: dict[str, int] = {}
        # Counted in beats of our own, not by the clock, which runs on while this process is suspended.
        self._silent_beats = 0
        self._closed = threading.Event()
        for name in _NOISY:
            logging.getLogger(name).addFilter(self._is_news)
        _in_background(self._listen)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Dask logs a lost link with tracebacks, which would bury our one message."""
        return self.client.status == "running"

    def _listen(self) -> None:
        while not self._closed.is_set():
            answer = _in_background(self.client.nthreads)
            while not futures.wait([answer], _BEAT).done and not self._closed.is_set():
                self._silent_beats += 1
            if answer.done() and not answer.exception():
                self.workers, self._silent_beats = answer.result(), 0
            self._closed.wait(2 * _BEAT)

    def ask(self, call: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
        answer = _in_background(lambda: call(*arguments, **keywords))
        while not futures.wait([answer], _BEAT).done:
            self.require_life()
        if isinstance(answer.exception(), LOST):
            raise self.lost() from answer.exception()
        self.require_life()
        return answer.result()

    def require_life(self) -> None:
        if self.client.status != "running":
            raise self.lost()
        if self._silent_beats * _BEAT > SILENT_SECONDS:
            raise self.lost(f"has not answered for {SILENT_SECONDS:g} s")

    def lost(self, how: str = "was lost") -> WorkersError:
        return WorkersError(
            f"The scheduler at {self.address} {how}. Finished work is kept: restart it, and run the command again."
        )

    def close(self, farewell: Callable[[], None]) -> None:
        """`farewell` tidies up on the cluster, as far as that can be done promptly."""
        self._closed.set()
        if self.client.status == "running":
            futures.wait([_in_background(farewell)], FAREWELL_SECONDS)
        futures.wait([_in_background(lambda: self.client.close(timeout=1))], FAREWELL_SECONDS)
        for name in _NOISY:
            logging.getLogger(name).removeFilter(self._is_news)


def fetch(remote: Any) -> futures.Future[Any]:
    """Brings a task's result here. Even a finished task's can take for ever, if the worker that holds it dies."""
    fetched: futures.Future[Any] = futures.Future()
    remote.add_done_callback(lambda done: _in_background(done.result, fetched))
    return fetched


def _in_background(call: Callable[[], T], into: futures.Future[T] | None = None) -> futures.Future[T]:
    """On a daemon thread: Python would wait at exit for one of a pool."""
    answer = into or futures.Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer
