"""Runs tasks on a Dask cluster. Workers need this package, and nothing of this machine's disk."""

import io
import logging
import pickle
import sys
import uuid
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import cloudpickle
import distributed

from polya_cli.basics.errors import PolyaError
from polya_cli.basics.fingerprint import release
from polya_cli.networks.network import Network
from polya_cli.policies.users.custom import PLUGIN_SOURCES
from polya_cli.runner.workers.tasks import Finished, Job, run_task
from polya_cli.runner.workers.threads import WorkersError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5


class Cluster:
    def __init__(self, address: str) -> None:
        self._networks: dict[Network, str] = {}
        self._latest: tuple[Job | None, bytes] = None, b""
        self._address = address
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise WorkersError(
                f"No Dask scheduler answers at {address}. Check the address, which looks like tcp://host:8786, "
                "or leave out --scheduler to run on this machine."
            ) from error
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    def _check_workers(self) -> None:
        # Defined here so that it travels by value, to workers that may not have this package at all.
        def installed() -> str:
            try:
                from polya_cli.basics.fingerprint import release

                return release()
            except ImportError:
                return "no usable polya-cli"

        releases = self._client.run(installed, on_error="ignore")
        for worker, theirs in releases.items():
            _require_release(worker, theirs, release())
        if not releases:
            log.warning(f"The scheduler at {self._address} has no workers yet. Waiting for some; Ctrl-C stops.")

    @property
    def slots(self) -> int:
        try:
            return max(1, sum(self._client.nthreads().values()))
        except OSError as error:
            raise self._lost() from error

    def submit(self, job: Job, trials: range) -> Any:
        if job.network not in self._networks:
            name = self._networks[job.network] = f"polya-network-{uuid.uuid4().hex}"
            # A plug-in, unlike scattered data, also reaches workers that join later or replace dead ones.
            self._client.register_plugin(_HeldNetwork(name, pickle.dumps(replace(job.network))), name=name)
        if self._latest[0] is not job:
            self._latest = job, self._pack(job)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _run_on_worker, release(), self._latest[1], trials.start, trials.stop, pure=False
            )

    def _pack(self, job: Job) -> bytes:
        """The job with its plug-ins' code, and with a name in place of the network."""
        networks = self._networks

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                return networks[value] if isinstance(value, Network) else None

        for module in PLUGIN_SOURCES:
            cloudpickle.register_pickle_by_value(sys.modules[module])
        packed = io.BytesIO()
        try:
            Packer(packed).dump(job)
        except (TypeError, pickle.PicklingError) as error:
            raise PolyaError(
                f"A policy cannot be sent to the cluster ({error}). Make it plain code and data."
            ) from error
        return packed.getvalue()

    def finished(self, running: Collection[Any], timeout: float) -> Collection[Any]:
        try:
            with self._client.as_current():
                done = distributed.wait(list(running), timeout, "FIRST_COMPLETED").done
        except TimeoutError:
            done = ()
        except distributed.CancelledError as error:
            raise self._lost() from error
        if self._client.status != "running" or any(future.cancelled() for future in done):
            raise self._lost()
        return done

    def _lost(self) -> WorkersError:
        return WorkersError(f"The scheduler at {self._address} was lost. Finished work is kept: run the command again.")

    def abandon(self, running: Collection[Any]) -> None:
        for future in running:
            future.release()

    def close(self) -> None:
        if self._client.status == "running":
            for name in self._networks.values():
                self._client.unregister_worker_plugin(name)
        self._client.close(timeout=1)


class _HeldNetwork(distributed.WorkerPlugin):
    def __init__(self, name: str, packed: bytes) -> None:
        self.name, self._packed = name, packed

    def setup(self, worker: Any) -> None:
        self.network = pickle.loads(self._packed)


def _run_on_worker(wanted: str, packed: bytes, first: int, stop: int) -> Finished | PolyaError:
    worker = distributed.get_worker()
    _require_release(worker.address, release(), wanted)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: str) -> Network:
            return worker.plugins[name].network

    return run_task(Unpacker(io.BytesIO(packed)).load(), range(first, stop), lambda: None)


def _require_release(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise WorkersError(
            f"The worker at {worker} has {theirs}, but this machine has {ours}. "
            "Install the same version on every worker, and restart them."
        )
