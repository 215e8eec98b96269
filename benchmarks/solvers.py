"""The optimising policies."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import polya_cli
from benchmarks.baselines import NumpyExposure
from benchmarks.timing import CONFIGS, Row, about, best_times, facebook_name, process_of, shipped, speed_up
from polya_cli import Network
from polya_cli.model.expectation import Expectation
from polya_cli.model.exposure import ExpectedExposure
from polya_cli.network.generators import PostsAndUsers
from polya_cli.policies.closed_loop import BestReplies
from polya_cli.policies.objectives import NextStep, at_step
from polya_cli.simulation.tasks import TrialJob


def rows() -> Iterator[Row]:
    facebook, name = shipped("facebook"), facebook_name()
    (seconds,) = best_times(partial(polya_cli.allocate, facebook, "horizon"), rounds=3)
    yield about(f"`horizon` for 100 steps, to a gap of 1e-8: {name}", seconds, 1)

    two_trials = curing_trials(facebook)

    def in_numpy() -> None:
        with (
            mock.patch.object(BestReplies, "start", BestReplies.trial_by_trial),
            mock.patch(f"{NextStep.__module__}.ExpectedExposure", lambda *given, **unused: NumpyExposure(*given)),
        ):
            two_trials()

    ours, plain = best_times(two_trials, in_numpy, rounds=12)
    yield speed_up("A `gradient` curing decision against the same in numpy", 5 * ours, 5 * plain, 8, "ms")

    whole = partial(polya_cli.run, CONFIGS / "facebook_curing.yaml", overrides={"policies": ["gradient"]}, workers=2)
    yield about("`gradient` curing, 500 trials × 100 steps, two workers", best_times(whole, rounds=1)[0], 180)

    def seconds_with(workers: int) -> float:
        settings = {"policies": ["gradient"], "trials": 256}
        result = polya_cli.run(CONFIGS / "ba_sparse_curing.yaml", overrides=settings, workers=workers)
        return result.manifest["timings"]["simulation"]

    one, two = map(min, zip(*((seconds_with(1), seconds_with(2)) for _ in range(4)), strict=True))
    yield speed_up("`gradient` curing on 100 nodes, two workers against one", two, one, 1.7)

    injected, cured = best_times(curing_trials(facebook, "injection"), two_trials, rounds=5)
    yield Row("A `gradient` injection against a `gradient` curing decision", f"{injected / cured:.2f}×")

    game = partial(polya_cli.game, facebook, "20N", problem="curing", tolerance=1e-5)
    yield about("The curing equilibrium, to a gap of 1e-5", best_times(game, rounds=3)[0], 3)

    small, large = (PostsAndUsers(users=987 * k, posts=376 * k, edges=2425 * k).build() for k in (1, 10))
    for what, work in (
        ("one gradient of the rate at step 100", rate_gradient),
        ("one expected exposure, with its gradients", exposure),
        ("`horizon`", lambda network: partial(polya_cli.allocate, network, "horizon")),
        ("`gradient` curing", curing_trials),
        (
            "the curing equilibrium",
            lambda network: partial(polya_cli.game, network, "20N", problem="curing", tolerance=1e-5),
        ),
    ):
        before, after = best_times(work(small), work(large), rounds=3)
        yield about(f"Ten times the nodes and edges: {what}", after / before, 10, "times")


def rate_gradient(network: Network) -> Callable[[], Any]:
    tens = np.full(network.nodes, 10.0)
    return partial(Expectation(network.pooling, (tens, tens), (tens / 2, tens / 2)).gradient, at_step(100))


def exposure(network: Network) -> Callable[[], Any]:
    tens = np.full(network.nodes, 10.0)
    return partial(ExpectedExposure(network.pooling, tens, tens, 2 * tens.sum()), tens, tens)


def curing_trials(network: Network, problem: str = "curing") -> Callable[[], Any]:
    job = TrialJob(network, process_of(network, problem, "gradient"), 1, "numba")
    return lambda: job.run(range(2), lambda: None)
