"""The engine against scipy.sparse and plain Python."""

from functools import partial

import polya_cli
from benchmarks.baselines import python_simulation, scipy_simulation
from benchmarks.timing import (
    Row,
    Rows,
    benchmark,
    best_times,
    not_measured,
    process_of,
    public_file,
    shipped,
    speed_up,
    trials_of,
)
from polya_cli import Network

BATCH_SIZES = (8, 16, 32, 64, 128, 256, 512)
TRIALS = 256


@benchmark
def scipy() -> Rows:
    yield _against_scipy("Facebook", shipped("facebook"), "init", None, 14)
    yield _against_scipy("Facebook", shipped("facebook"), "curing", None, 8)


@benchmark
def other_networks() -> Rows:
    others = [("Facebook, memory 20", shipped("facebook"), 20), ("the dense graph", shipped("ba_dense"), None)]
    if combined := public_file("facebook_combined.txt"):
        others.append(("facebook_combined", polya_cli.read_network(combined), None))
    else:
        yield not_measured("Trials on facebook_combined", "facebook_combined.txt")
    for what, network, memory in others:
        for problem in ("init", "curing"):
            yield _against_scipy(what, network, problem, memory, 4)


@benchmark
def python() -> Rows:
    facebook = shipped("facebook")
    process = process_of(facebook, "init", "inner-central")
    ours, plain = best_times(trials_of(facebook, process, TRIALS), partial(python_simulation, facebook, process, 2))
    what = "Trials against a Python loop over the nodes: init, Facebook"
    yield speed_up(what, 1e3 * ours / TRIALS, 1e3 * plain / 2, None, "ms a trial")


def _against_scipy(what: str, network: Network, problem: str, memory: int | None, target: float) -> Row:
    process = process_of(network, problem, "inner-central", memory=memory)
    baseline = partial(scipy_simulation, network.pooling, process)
    sizes = [size for size in BATCH_SIZES if size * network.edges < 6e6]
    tried = best_times(*(partial(baseline, size) for size in sizes), rounds=2)
    per_trial, batch = min((seconds / size, size) for seconds, size in zip(tried, sizes, strict=True))
    ours, theirs = best_times(trials_of(network, process, TRIALS), partial(baseline, batch), rounds=12)
    title = f"Trials against batched scipy.sparse: {problem}, {what}"
    return speed_up(title, 1e3 * ours / TRIALS, 1e3 * min(per_trial, theirs / batch), target, "ms a trial")
