"""What `tuned` costs. How good it is, is for `benchmarks.tuned_quality`."""

import time
from collections.abc import Iterator
from functools import partial

import networkx as nx

import polya_cli
from benchmarks.timing import Row, about, best_times, facebook_name, process_of, shipped, within
from benchmarks.tuned_quality import expected_rates
from polya_cli import Network

TRIALS = 500


def rows() -> Iterator[Row]:
    facebook = shipped("facebook")
    for policy in ("tuned", "gradient"):
        _run(shipped("ba_sparse"), policy, steps=3)  # compiles
    (ours, rate), (baseline, _) = (_run(facebook, policy) for policy in ("tuned", "gradient"))
    what = f"`tuned` on {facebook_name()}, {TRIALS} trials × 100 steps"
    yield within(f"{what}, fitting included, against `gradient`", ours, baseline, 0.5)
    if facebook.origin.stands_in_for:
        yield Row(f"{what}: final rate", f"{rate:.4f}")
    else:
        yield Row(f"{what}: final rate", f"{rate:.4f}", "0.051 or lower", rate <= 0.051)

    processes = (process_of(facebook, "curing", policy) for policy in ("tuned", "inner-central"))
    ours, baseline = best_times(*(partial(expected_rates, facebook, process, TRIALS) for process in processes))
    yield within(f"{what}, once fitted, against `inner-central`", ours, baseline, 5)

    small, large = (polya_cli.read_network(nx.barabasi_albert_graph(nodes, 2, seed=1)) for nodes in (1000, 10_000))
    base, _ = _run(small, "tuned", steps=30)
    yield about("Ten times the nodes and edges: `tuned`", _run(large, "tuned", steps=30)[0] / base, 10, "times")
    yield about("Ten times the steps: `tuned`", _run(small, "tuned", steps=300)[0] / base, 10, "times")


def _run(network: Network, policy: str, steps: int = 100) -> tuple[float, float]:
    """The seconds on all cores, and the final rate."""
    started = time.perf_counter()
    spec = {"network": network, "problem": "curing", "steps": steps, "trials": TRIALS, "policies": [policy]}
    rate = polya_cli.run(spec).summary["final_rate"].iloc[0]
    return time.perf_counter() - started, float(rate)
