"""What weights cost, against the same edges without them, and at ten times the size."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import triu

import polya_cli
from benchmarks.solvers import curing_trials, exposure, rate_gradient
from benchmarks.timing import Row, about, best_times, facebook_name, process_of, shipped
from polya_cli import Network
from polya_cli.network.generators import PostsAndUsers
from polya_cli.simulation.tasks import TrialJob


def rows() -> Iterator[Row]:
    facebook = shipped("facebook")
    small, large = (PostsAndUsers(users=987 * k, posts=376 * k, edges=2425 * k).build() for k in (1, 10))
    networks = facebook, *map(_weighted, (facebook, small, large))
    works: list[tuple[str, Callable[[Network], Callable[[], Any]], float | None]] = [
        ("init trials", partial(_trials, "init"), 1.5),
        ("curing trials", partial(_trials, "curing"), 1.5),
        ("one gradient of the rate at step 100", rate_gradient, None),
        ("one expected exposure", exposure, None),
        ("`horizon`", lambda network: partial(polya_cli.allocate, network, "horizon"), None),
    ]
    for what, work, target in works:
        plain, weighted, before, after = best_times(*map(work, networks))
        row = Row(f"With weights against without: {what}, {facebook_name()}", f"{weighted / plain:.2f}×")
        yield row._replace(target=f"within {target}×", met=weighted <= target * plain) if target else row
        yield about("The same with weights, at ten times the nodes and edges", after / before, 10, "times")
    plain, weighted = best_times(*map(curing_trials, networks[:2]), rounds=3)
    yield Row(f"With weights against without: `gradient` curing, {facebook_name()}", f"{weighted / plain:.2f}×")


def _weighted(network: Network) -> Network:
    edges = triu(network.adjacency, format="csr").astype(float)
    edges.data[:] = np.random.default_rng(1).uniform(0.2, 3, edges.nnz)
    return polya_cli.read_network(edges + edges.T, weighted=True)


def _trials(problem: str, network: Network) -> Callable[[], Any]:
    job = TrialJob(network, process_of(network, problem, "inner-degree"), 1, "numba")
    return lambda: job.run(range(128), lambda: None)
