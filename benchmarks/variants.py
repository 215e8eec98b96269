"""What importance, costs, injection and edge weights cost, against the same run without them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import triu

import polya_cli
from benchmarks.solvers import exposure, gradient_trials, rate_gradient
from benchmarks.timing import (
    Call,
    Rows,
    about,
    benchmark,
    best_times,
    like_facebook,
    process_of,
    shipped,
    trial_cost,
    trials_of,
    within,
)
from polya_cli import Network

TRIALS = 128
UNEVEN = {"between": [1, 3]}


@benchmark
def importance() -> Rows:
    for problem in ("init", "curing"):
        calls = _trials(problem, importance=UNEVEN), _trials(problem)
        yield trial_cost(f"Trials with `importance` against without: {problem}", *calls, TRIALS, 1.2)


@benchmark
def costs() -> Rows:
    calls = _trials("curing", cost=UNEVEN), _trials("curing")
    yield trial_cost("Trials with `cost` against without: curing", *calls, TRIALS, 1.2)


@benchmark
def injection() -> Rows:
    for policy in ("inner-uniform", "inner-central"):
        calls = _trials("injection", policy), _trials("curing", policy)
        yield trial_cost(f"Trials of injection against curing: `{policy}`", *calls, TRIALS, 1.2)


@benchmark
def weights() -> Rows:
    facebook = shipped("facebook")
    networks = facebook, *map(_weighted, (facebook, like_facebook(1), like_facebook(10)))
    works: list[tuple[str, Callable[[Network], Call], float | None]] = [
        ("init trials", partial(_trials, "init", "inner-degree"), 1.5),
        ("curing trials", partial(_trials, "curing", "inner-degree"), 1.5),
        ("one gradient of the rate at step 100", rate_gradient, None),
        ("one expected exposure", exposure, None),
        ("`horizon`", lambda network: partial(polya_cli.allocate, network, "horizon"), None),
    ]
    for what, work, target in works:
        plain, weighted, before, after = best_times(*map(work, networks))
        yield within(f"With edge weights against without: {what}", 1e3 * weighted, 1e3 * plain, target, "ms")
        yield about(f"Ten times the nodes and edges, with weights: {what}", after / before, 10, "times")
    plain, weighted = best_times(*map(gradient_trials, networks[:2]), rounds=3)
    yield within("With edge weights against without: `gradient` curing", weighted, plain, None)


def _weighted(network: Network) -> Network:
    edges = triu(network.adjacency, format="csr").astype(float)
    edges.data[:] = np.random.default_rng(1).uniform(0.2, 3, edges.nnz)
    return polya_cli.read_network(edges + edges.T, weighted=True)


def _trials(problem: str, policy: str = "inner-central", network: Network | None = None, **settings: Any) -> Call:
    network = network or shipped("facebook")
    return trials_of(network, process_of(network, problem, policy, **settings), TRIALS)
