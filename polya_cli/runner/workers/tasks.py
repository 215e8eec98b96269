"""A task is a range of a job's trials. Threads and cluster workers run the same function on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import Batch
from polya_cli.model.process import Process
from polya_cli.networks.network import Network, graph_of
from polya_cli.runner.trials.tally import Tally

Engine = Literal["numba", "numpy"]


@dataclass(frozen=True, eq=False)
class Job:
    network: Network
    process: Process
    seed: int
    engine: Engine


def run_task(job: Job, trials: range, pause: Callable[[], None]) -> Tally:
    """`pause` is called often, and may raise to end the task."""
    simulate = _engine(job)
    tally = Tally.empty(job.process.steps, job.network.nodes)
    for first in range(0, len(trials), LANES):
        batch = trials[first : first + LANES]
        tally += Tally.of(simulate(batch, pause), batch)
    return tally


def _engine(job: Job) -> Callable[[range, Callable[[], None]], Batch]:
    graph = graph_of(job.network)
    if job.engine == "numpy":
        from polya_cli.model.engines import numpy_engine

        return partial(numpy_engine.simulate, graph, job.process, job.seed)
    from polya_cli.model.engines.compiled_engine import CompiledEngine

    return CompiledEngine(graph, job.process, job.seed).simulate
