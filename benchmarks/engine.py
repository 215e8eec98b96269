"""The engine against scipy.sparse and plain Python, the cost of each variant of the step, and two workers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import polya_cli
from benchmarks.baselines import python_simulation, scipy_simulation
from benchmarks.timing import CONFIGS, Row, best_times, facebook_combined, facebook_name, process_of, shipped, speed_up
from polya_cli import Network
from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import ControlTables
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED, Process
from polya_cli.model.simulator import CompiledEngine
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

    yield from variant_rows(facebook, name)

    def seconds(workers: int) -> float:
        settings = {"policies": ["inner-central", "layered-central"], "trials": 3000}
        result = polya_cli.run(CONFIGS / "facebook_curing.yaml", overrides=settings, workers=workers)
        return result.manifest["timings"]["simulation"]

    one, two = map(min, zip(*((seconds(1), seconds(2)) for _ in range(10)), strict=True))
    yield speed_up(f"Two workers against one: curing, {name}", two, one, 1.8)


def variant_rows(network: Network, name: str) -> Iterator[Row]:
    """A batch that uses one feature of the step, against the same policy without it."""
    pooling, nodes = network.pooling, network.nodes
    init, curing = (process_of(network, problem, "inner-central") for problem in ("init", "curing"))
    standing = process_of(network, "curing", "inner-uniform")
    red, black = curing.offers[RED], curing.offers[BLACK]
    assert isinstance(black, Weighted)
    assert isinstance(standing.offers[BLACK], Fixed)
    uneven = np.resize([1.0, 2.0, 3.0], nodes)
    tables = ControlTables(np.ones((curing.steps, 2, nodes), np.float32))

    def batch(
        process: Process, on: PoolingMatrix = pooling, control: ControlTables | None = None
    ) -> Callable[[], object]:
        return partial(CompiledEngine(on, process, 1).run, range(LANES), lambda: None, control=control)

    def row(what: str, variant: Callable[[], object], plain: Callable[[], object], target: float) -> Row:
        ours, baseline = (1e3 * seconds / LANES for seconds in best_times(variant, plain, rounds=100))
        measured = f"{ours / baseline:.2f}× ({ours:.3g} against {baseline:.3g} ms a trial)"
        return Row(f"{what}, {name}", measured, f"within {target:g}×", ours <= target * baseline)

    priced = replace(curing, offers=(red, replace(black, costs=uneven)), costs=uneven)
    yield row("Costs against none: curing", batch(priced), batch(curing), 1.2)
    for policy, process in (("inner-uniform", standing), ("inner-central", curing)):
        injected = replace(process, offers=init.offers, injections=process.offers)
        yield row(f"Injection against curing: {policy}", batch(injected), batch(process), 1.2)
    changing = _shuffled_windows(pooling, curing.steps)
    for problem, process in (("init", init), ("curing", curing)):
        plain, important = batch(process), replace(process, importance=uneven / uneven.mean())
        yield row(f"Importance against none: {problem}", batch(important), plain, 1.2)
        yield row(f"The control variate against none: {problem}", batch(process, control=tables), plain, 1.3)
        yield row(f"A changing network against a static one: {problem}", batch(process, changing), plain, 1.5)


def _shuffled_windows(pooling: PoolingMatrix, windows: int) -> PoolingMatrix:
    """Each window is the same network with its nodes shuffled, so it has as many edges and no order helps."""
    generator, entries = np.random.default_rng(1), pooling.matrix.tocoo()
    shuffles = np.stack([generator.permutation(pooling.nodes) for _ in range(windows)])
    rows, columns = shuffles[:, entries.row].ravel(), shuffles[:, entries.col].ravel()
    # The merged matrix only decides the order in which the nodes are packed.
    return PoolingMatrix.from_windows(pooling.matrix, entries.nnz * np.arange(windows + 1), rows, columns)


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
