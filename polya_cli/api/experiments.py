"""Running experiments, and opening and redrawing their results."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.policies.users.plugins import load_plugins
from polya_cli.results.folder import open_folder
from polya_cli.results.manifest import warn_of_changed_networks
from polya_cli.results.result import Result, assemble, data_files, read_result
from polya_cli.runner.cases import Runner
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.workers.tasks import Engine
from polya_cli.runner.workers.threads import Threads, Workers, available_cores
from polya_cli.spec.experiment import Spec
from polya_cli.spec.loading import load_spec


def run(
    spec: Path | str | Mapping[str, Any],
    *,
    out: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Sequence[Path | str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    engine: Engine = "numba",
    plots: bool = True,
    progress: Callable[[str, float], None] | None = None,
) -> Result:
    """Runs a spec, given as a file or a dict. Nothing is written, or resumed, unless `out` names a folder."""
    load_plugins(plugins)
    return run_spec(load_spec(spec, overrides), out, workers, scheduler, engine, plots, progress)


def run_spec(
    spec: Spec,
    out: Path | str | None,
    workers: int | None,
    scheduler: str | None,
    engine: Engine,
    plots: bool,
    progress: Callable[[str, float], None] | None,
) -> Result:
    if engine not in ("numba", "numpy"):
        raise InputError(f"There is no engine '{engine}'. Choose numba or numpy.")
    started, tell = time.perf_counter(), progress or (lambda doing, share: None)
    with nullcontext() if out is None else open_folder(Path(out)) as folder:
        checkpoints = Checkpoints(folder.checkpoints if folder else None)
        with closing(_workers(workers, scheduler)) as pool:
            runner = Runner(engine, pool, checkpoints, tell)
            outcomes = runner.run(spec)
        result = assemble(spec, outcomes, {"engine": engine, "trials": runner.trials, "timings": runner.seconds})
        warn_of_changed_networks(spec, result.manifest)
        if folder is None:
            return result
        tell("Writing the results", 1.0)
        with runner.timed("output"):
            files = data_files(result, outcomes) | (_pictures(result) if plots else {})
        timings = runner.seconds | {"total": time.perf_counter() - started}
        rounded = {phase: round(seconds, 3) for phase, seconds in timings.items()}
        manifest = folder.publish(result.manifest | {"timings": rounded}, files)
        checkpoints.prune()
        return replace(result, manifest=manifest, folder=folder.path)


def load(folder: Path | str) -> Result:
    """Opens a result folder."""
    return read_result(Path(folder))


def report(folder: Path | str) -> Path:
    """Redraws a result folder's figures and page, without simulating. Returns the page's path."""
    result = load(folder)
    with open_folder(Path(folder)) as opened:
        opened.publish(result.manifest, _pictures(result))
    return Path(folder) / "report.html"


def _pictures(result: Result) -> dict[str, bytes]:
    from polya_cli.results.pictures import picture_files

    return picture_files(result)


def _workers(count: int | None, scheduler: str | None) -> Workers:
    if count is not None and count < 1:
        raise InputError(f"There cannot be {count} workers. Ask for 1 or more.")
    if scheduler is None:
        return Threads(count or available_cores())
    try:
        from polya_cli.runner.workers.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed. In polya's checkout, run: pip install '.[cluster]'"
        ) from error
    return Cluster(scheduler)
