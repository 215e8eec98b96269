"""Threads that share out batches of trials. Answers come back in order, so their number changes nothing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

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

    def pause(self) -> None:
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
