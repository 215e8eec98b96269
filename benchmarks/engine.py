"""The engine against scipy.sparse and against plain Python, and two workers against one."""

from collections.abc import Iterator
from functools import partial

import polya_cli
from benchmarks.baselines import python_simulation, scipy_simulation
from benchmarks.timing import CONFIGS, Row, best_times, facebook_combined, facebook_name, process_of, shipped, speed_up
from polya_cli import Network
from polya_cli.simulation.tasks import TrialJob

BATCH_SIZES = (8, 16, 32, 64, 128, 256, 512)
TRIALS = 256


def rows() -> Iterator[Row]:
    facebook, name = shipped("facebook"), facebook_name()
    yield _against_scipy(name, facebook, "init", None, 14)
    yield _against_scipy(name, facebook, "curing", None, 8)
    others = [(f"{name}, memory 20", facebook, 20), ("the dense graph", shipped("ba_dense"), None)]
    if combined := facebook_combined():
        others.append(("facebook_combined", combined, None))
    else:
        yield Row("Engine on facebook_combined", "not measured: the file is not under $POLYA_DATA_DIR")
    for what, network, memory in others:
        for problem in ("init", "curing"):
            yield _against_scipy(what, network, problem, memory, 4)

    job = TrialJob(facebook, process_of(facebook, "init", "inner-central"), 1, "numba")
    ours, plain = best_times(partial(_simulate, job), partial(python_simulation, facebook, job.process, 2))
    yield speed_up(
        f"Engine against a per-node Python loop: init, {name}", 1e3 * ours / TRIALS, 1e3 * plain / 2, None, "ms a trial"
    )

    def seconds(workers: int) -> float:
        settings = {"policies": ["inner-central", "layered-central"], "trials": 3000}
        result = polya_cli.run(CONFIGS / "facebook_curing.yaml", overrides=settings, workers=workers)
        return result.manifest["timings"]["simulation"]

    one, two = map(min, zip(*((seconds(1), seconds(2)) for _ in range(10)), strict=True))
    yield speed_up(f"Two workers against one: curing, {name}", two, one, 1.8)


def _simulate(job: TrialJob) -> None:
    job.run(range(TRIALS), lambda: None)


def _against_scipy(what: str, network: Network, problem: str, memory: int | None, target: float) -> Row:
    job = TrialJob(network, process_of(network, problem, "inner-central", memory=memory), 1, "numba")
    baseline = partial(scipy_simulation, network.pooling, job.process)
    sizes = [size for size in BATCH_SIZES if size * network.edges < 6e6]
    tried = best_times(*(partial(baseline, size) for size in sizes), rounds=2)
    per_trial, batch = min((seconds / size, size) for seconds, size in zip(tried, sizes, strict=True))
    ours, theirs = best_times(partial(_simulate, job), partial(baseline, batch), rounds=12)
    title = f"Engine against scipy.sparse (batch {batch}): {problem}, {what}"
    return speed_up(title, 1e3 * ours / TRIALS, 1e3 * min(per_trial, theirs / batch), target, "ms a trial")
