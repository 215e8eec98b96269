"""A helper is another Python process on this machine, which runs one task at a time."""

import logging
import os
import signal
import sys
import threading
import time
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from itertools import count
from multiprocessing import resource_tracker

import loky
import psutil
from loky.backend import resource_tracker as lokys_tracker

from polya_cli.basics.errors import PolyaError
from polya_cli.model.offers import Adaptive, Fixed, Offer, Pause, even_offer
from polya_cli.runner.workers.parcels import Parcel, pack, unpack
from polya_cli.runner.workers.tasks import Finished, Job, run_task


class KeepsState(Exception):
    """The task changed a plug-in's variables, and the process that they belong to would never see that."""


class _NotHeld(Exception):
    """The process is new, as loky replaces one whose memory has grown."""


class Helper:
    def __init__(self, job: Job) -> None:
        if os.name == "posix":
            _start_trackers()
            # The process inherits this from the thread, so that Ctrl-C cannot catch it as it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        # Unlike multiprocessing, loky neither forks nor runs the user's script again.
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_settle, initargs=(os.getpid(),), env={"PYTHONSAFEPATH": "1"}
        )
        self._sent: Parcel | None = None
        self._latest = self._executor.submit(_warm_up, _for_sending(pack(_without_rules(job))))

    @property
    def is_ready(self) -> bool:
        """Not while it starts, nor while it finishes a task that was abandoned."""
        return self._latest.done()

    def run(self, parcel: Parcel, trials: range, pause: Pause) -> Finished | PolyaError:
        if parcel is self._sent:
            with suppress(_NotHeld):
                return self._await(None, trials, pause)
        self._sent = parcel
        return self._await(_for_sending(parcel), trials, pause)

    def _await(self, parcel: Parcel | None, trials: range, pause: Pause) -> Finished | PolyaError:
        self._latest = self._executor.submit(_run, parcel, trials)
        while not futures.wait([self._latest], 0.1).done:
            pause()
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


def _for_sending(parcel: Parcel) -> Parcel:
    """Its networks go without all that has been worked out from them."""
    return Parcel(parcel.packed, {name: replace(network) for name, network in parcel.networks.items()})


def _without_rules(job: Job) -> Job:
    """A job that needs the same compiled code, and calls none of the user's."""

    def plain(offer: Offer) -> Offer:
        return (
            replace(offer, rule=Fixed(even_offer(offer, job.network.nodes))) if isinstance(offer, Adaptive) else offer
        )

    red, black = job.process.offers
    return replace(job, process=replace(job.process, offers=(plain(red), plain(black)), fillings=()), record=())


# The rest runs in the helper, which holds one job, and that job's bytes as it last left them.
_held: tuple[Job, bytes] | None = None


def _settle(parent: int) -> None:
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


def _warm_up(parcel: Parcel) -> None:
    pauses = count()

    def stop_early() -> None:
        if next(pauses) > 2:
            raise futures.CancelledError

    with suppress(futures.CancelledError):
        run_task(unpack(parcel.packed, parcel.networks.__getitem__), range(1), stop_early)


def _run(parcel: Parcel | None, trials: range) -> Finished | PolyaError:
    global _held
    if parcel:
        _held = None
        job = unpack(parcel.packed, parcel.networks.__getitem__)
        _held = job, pack(job).packed
    if _held is None:
        raise _NotHeld
    job, before = _held
    outcome = run_task(job, trials, lambda: None)
    _held = job, pack(job).packed
    if _held[1] != before:
        raise KeepsState
    return outcome
