"""A real Dask scheduler and real worker processes, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import polya_cli
from polya_cli import PolyaError
from tests.cases import ROOT, spec, write_spec

distributed = pytest.importorskip("distributed")

# Each process that runs this policy signs in, so the test can see who worked.
PLUGIN = """
import os, pathlib, time
from polya_cli import policy

@policy("signed", adaptive=True)
def signed(state):
    pathlib.Path("worked").touch()
    time.sleep(0.002)
    return state.budget * state.exposure / state.exposure.sum()
"""


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def start(workplace):
    """Starts a Dask process in a folder of its own, where it sees none of the client's files."""
    processes = []

    def start_process(folder, kind, *arguments, **environment):
        Path(folder).mkdir()
        line = [sys.executable, "-m", f"distributed.cli.dask_{kind}", "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0", *arguments]
        processes.append(subprocess.Popen(line, cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start_process
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(start):
    scheduler, file = (
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "at.json"),
        Path("scheduler/at.json"),
    )
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]

    def add_workers(*folders, **environment):
        workers = [
            start(folder, "worker", address, "--nthreads", "1", "--no-nanny", **environment) for folder in folders
        ]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(folders), timeout=90)
        return workers

    return address, add_workers, scheduler


def test_curves_are_the_same_bytes_though_a_worker_is_killed(cluster):
    address, add_workers, scheduler = cluster
    doomed, _ = add_workers("one", "two")
    Path("net.csv").write_text("source,target\n" + "".join(f"{node},{node // 3}\n" for node in range(1, 30)))
    Path("signed.py").write_text(PLUGIN)
    settings = spec(network="net.csv", problem="curing", policies=["iv", "signed", "gradient"], trials=100)

    def kill_one_midway(doing, share):
        if Path("one/worked").exists() and share < 0.9:
            doomed.kill()

    polya_cli.run(
        settings, out="remote", plugins=["signed.py"], scheduler=address, plots=False, progress=kill_one_midway
    )
    polya_cli.run(settings, out="local", plugins=["signed.py"], plots=False)
    assert doomed.poll() is not None
    assert Path("two/worked").exists()
    assert Path("remote/curves.csv").read_bytes() == Path("local/curves.csv").read_bytes()

    with pytest.raises(PolyaError, match="was lost"):
        polya_cli.run(
            settings,
            plugins=["signed.py"],
            scheduler=address,
            progress=lambda doing, share: share > 0 and scheduler.kill(),
        )


def test_a_worker_with_another_version_is_named(cluster, polya, workplace):
    address, add_workers, _ = cluster
    shutil.copytree(ROOT / "polya_cli", "older/polya_cli")
    Path("older/polya_cli/basics/version.py").write_text('__version__ = "0.0.1"\n')
    add_workers("one", PYTHONPATH=str(workplace / "older"))
    write_spec()
    assert "has polya-cli 0.0.1" in polya(f"run spec.yaml --scheduler {address}", status=1).stderr
    assert not Path("results").exists()


def test_an_unreachable_scheduler_is_named(polya, monkeypatch):
    monkeypatch.setattr("polya_cli.runner.workers.cluster.CONNECT_SECONDS", 0.5)
    write_spec()
    with socket.socket() as reserved:
        # Bound but not listening, so the port is ours and refuses.
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in polya(f"run spec.yaml --scheduler {address}", 1).stderr
