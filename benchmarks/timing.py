"""What the benchmarks share: clocks, networks and the shape of a row."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import polya_cli
from polya_cli import Network
from polya_cli.model.process import Process
from polya_cli.runner.plan_store import PlanStore
from polya_cli.runner.planning import Planner
from polya_cli.runner.setup import Setup
from polya_cli.spec.load import load_spec
from polya_cli.spec.sources import Networks

CONFIGS = Path(__file__).parent.parent / "configs"
POLYA = [sys.executable, "-m", "polya_cli"]


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    # None where there is only something to report.
    met: bool | None = None


def speed_up(what: str, ours: float, baseline: float, target: float | None, unit: str = "s") -> Row:
    measured = f"{baseline / ours:,.1f}× ({ours:.3g} against {baseline:,.4g} {unit})"
    return Row(what, measured) if target is None else Row(what, measured, f"{target:g}×", baseline / ours >= target)


def within(what: str, ours: float, baseline: float, target: float) -> Row:
    measured = f"{ours / baseline:.2f}× ({ours:.2f} against {baseline:.2f} s)"
    return Row(what, measured, f"within {target:g}×", ours / baseline <= target)


def about(what: str, value: float, target: float, unit: str = "s") -> Row:
    """'About' allows a quarter more."""
    return Row(what, f"{value:,.3g} {unit}", f"about {target:g} {unit}", value <= 1.25 * target)


def best_times(*calls: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each call's least time. They take turns, so that a busy spell on the machine meets them all."""
    times = [float("inf")] * len(calls)
    for _ in range(rounds):
        for place, call in enumerate(calls):
            started = time.perf_counter()
            call()
            times[place] = min(times[place], time.perf_counter() - started)
    return times


def command(*words: Any, **environment: str) -> Callable[[], Any]:
    return lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True, env=os.environ | environment)


def time_and_memory(*words: Any) -> tuple[float, float]:
    """A command's seconds, and its peak resident bytes, sampled fifty times a second."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(list(map(str, words)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{words} failed")
    return time.perf_counter() - started, peak


@cache
def shipped(name: str) -> Network:
    return Networks().open(load_spec(CONFIGS / f"{name}_init.yaml").cases[0].experiment.network)


def facebook_name() -> str:
    return "the Facebook stand-in" if shipped("facebook").origin.stands_in_for else "Facebook"


def facebook_combined() -> Network | None:
    found = (
        [*Path(os.environ["POLYA_DATA_DIR"]).rglob("facebook_combined.txt")] if "POLYA_DATA_DIR" in os.environ else []
    )
    return polya_cli.read_network(found[0]) if found else None


def process_of(network: Network, problem: str, policy: str, **settings: Any) -> Process:
    spec = {"network": network, "problem": problem, "policies": [policy], **settings}
    experiment = load_spec(spec).cases[0].experiment
    store = PlanStore()
    scenario, plan = Planner(Setup.real(experiment, network, store), experiment.policies[0]).plan()
    return scenario.process(plan.offer)
