"""Runs tasks on a Dask cluster. Workers need this package, and nothing of this machine's disk."""

import logging
import pickle
import sys
import warnings
from collections.abc import Collection
from concurrent import futures
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import distributed

from polya_cli.basics.errors import PolyaError, as_failure
from polya_cli.basics.fingerprint import release
from polya_cli.networks.network import Network
from polya_cli.policies.users.custom import PLUGIN_SOURCES
from polya_cli.runner.workers.parcels import Parcel, pack, unpack
from polya_cli.runner.workers.scheduler import LOST, Scheduler, fetch
from polya_cli.runner.workers.tasks import Finished, Job, run_task
from polya_cli.runner.workers.threads import WorkersError

log = logging.getLogger(__name__)

# Plug-ins travel as bytecode, which only the same minor version can run.
_PYTHON = "Python {}.{}".format(*sys.version_info)
_NOTHING = "no usable polya-cli"


class _Task(NamedTuple):
    remote: Any
    fetched: futures.Future[Any]
    # It keeps its networks in use.
    job: Job


class Cluster:
    def __init__(self, address: str) -> None:
        self._scheduler = Scheduler(address)
        self._client, self._ask = self._scheduler.client, self._scheduler.ask
        self._parcels: WeakKeyDictionary[Job, Parcel] = WeakKeyDictionary()
        # The names of the networks that workers hold, and those of the networks that are still in use here.
        self._held: set[str] = set()
        self._in_use: WeakValueDictionary[str, Network] = WeakValueDictionary()
        self._tasks: dict[futures.Future[Any], _Task] = {}
        self._is_waiting = False
        try:
            self._check_installations()
        except BaseException:
            self.close()
            raise

    def _check_installations(self) -> None:
        versions = self._ask(self._client.get_versions)
        for worker, theirs in versions["workers"].items():
            _require(f"worker at {worker}", "Python {}.{}".format(*theirs["host"]["python"].split(".")), _PYTHON)
        # `release` goes by its name, so no code is sent. It tells checkouts of one version number apart.
        for worker, theirs in self._ask(self._client.run, release, on_error="return").items():
            if not isinstance(theirs, OSError):  # One that has just left.
                _require(f"worker at {worker}", theirs if isinstance(theirs, str) else _NOTHING, release())
        try:
            # The scheduler unpickles every task, so it must be able to import them.
            self._ask(self._client.run_on_scheduler, release)
        except (ImportError, AttributeError):
            _require(f"scheduler at {self._scheduler.address}", _NOTHING, release())
        self._scheduler.workers = self._ask(self._client.nthreads)

    @property
    def slots(self) -> int:
        return max(1, sum(self._scheduler.workers.values()))

    def submit(self, job: Job, trials: range) -> Any:
        future: futures.Future[Any] = futures.Future()
        if job not in self._parcels:
            try:
                self._parcels[job] = pack(job, PLUGIN_SOURCES)
            except Exception as error:  # A user's object can raise anything as it is pickled.
                why = f"The policy cannot be sent to the cluster ({error}). Make it plain code and data."
                future.set_result(PolyaError(why))
                return future
            self._send_networks(self._parcels[job].networks)
        arguments = (_PYTHON, release()), self._parcels[job].packed, trials.start, trials.stop
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            task = self._ask(self._client.submit, _run_on_worker, *arguments, pure=False)
        self._tasks[future] = _Task(task, fetch(task), job)
        return future

    def _send_networks(self, networks: dict[str, Network]) -> None:
        self._in_use.update(networks)
        for name in self._held - set(self._in_use):
            self._held.remove(name)
            self._ask(self._client.unregister_worker_plugin, name)
        for name in networks.keys() - self._held:
            self._held.add(name)
            # A plug-in, unlike scattered data, also reaches workers that join later or replace dead ones.
            plugin = _HeldNetwork(name, pickle.dumps(replace(networks[name])))
            try:
                self._ask(self._client.register_plugin, plugin, name=name)
            except (ImportError, AttributeError):
                self._check_installations()
                raise

    def finished(self, running: Collection[Any], timeout: float) -> Collection[Any]:
        if unsent := [future for future in running if future.done()]:
            return unsent
        if not self._scheduler.workers and not self._is_waiting:
            log.warning(f"The scheduler at {self._scheduler.address} has no workers. Waiting for some; Ctrl-C stops.")
        self._is_waiting = not self._scheduler.workers
        waiting = {self._tasks[future].fetched: future for future in running}
        done = futures.wait(waiting, timeout, futures.FIRST_COMPLETED).done
        # What has succeeded is handed over first, so that it is kept.
        if not (good := [fetched for fetched in done if not fetched.exception()]):
            self._scheduler.require_life()
        for fetched in good or done:
            error = fetched.exception()
            waiting[fetched].set_result(self._failure(error) if error else fetched.result())
        self.abandon(over := [waiting[fetched] for fetched in good or done])
        return over

    def _failure(self, error: BaseException) -> PolyaError:
        """The job's own. One of the cluster is raised."""
        if isinstance(error, distributed.KilledWorker):
            raise WorkersError(
                f"Every worker that took one of the tasks died, the last at {error.last_worker.address}. The usual "
                "causes are too little memory and a plug-in that crashes; that worker's log will tell. "
                "Finished work is kept: mend the cause, and run the command again."
            ) from error
        if isinstance(error, WorkersError):
            raise error
        if isinstance(error, LOST) or not isinstance(error, Exception):
            raise self._scheduler.lost() from error
        # A worker that joined later may lack the code that would have said so.
        self._check_installations()
        return as_failure(error)

    def abandon(self, running: Collection[Any]) -> None:
        for future in self._tasks.keys() & running:
            self._tasks.pop(future).remote.release()

    def close(self) -> None:
        def forget_networks() -> None:
            for name in self._held:
                self._client.unregister_worker_plugin(name)

        self.abandon(list(self._tasks))
        self._scheduler.close(forget_networks)


class _HeldNetwork(distributed.WorkerPlugin):
    def __init__(self, name: str, packed: bytes) -> None:
        self.name, self._packed = name, packed

    def setup(self, worker: Any) -> None:
        self.network = pickle.loads(self._packed)


def _run_on_worker(wanted: tuple[str, str], packed: bytes, first: int, stop: int) -> Finished | PolyaError:
    worker = distributed.get_worker()
    for theirs, ours in zip((_PYTHON, release()), wanted, strict=True):
        _require(f"worker at {worker.address}", theirs, ours)
    task = worker.state.tasks[worker.get_current_task()]

    def pause() -> None:
        # Dask cannot stop a thread. It only marks the task, once no client wants it.
        if task.state == "cancelled":
            raise futures.CancelledError

    pause()
    try:
        job = unpack(packed, lambda name: worker.plugins[name].network)
    except ImportError as error:
        return PolyaError(f"The worker at {worker.address} cannot load the policy ({error}). Install that there.")
    return run_task(job, range(first, stop), pause)


def _require(who: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise WorkersError(
            f"The {who} has {theirs}, but this machine has {ours}. "
            "Install the same on the scheduler and every worker, and restart them."
        )
