"""Running experiments, and opening and redrawing their results."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from polya_cli.errors import InputError
from polya_cli.policies.plugins import load_plugins
from polya_cli.results.folder import open_folder
from polya_cli.results.result import Result, assemble
from polya_cli.results.storage import read_result, redraw, write_result
from polya_cli.runner.experiment import run_cases
from polya_cli.runner.replicate import RunContext
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.executor import Engine, Resources, open_executor
from polya_cli.simulation.machine import available_cores
from polya_cli.spec.document import note_home
from polya_cli.spec.load import load_spec
from polya_cli.spec.schema import Spec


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
    with nullcontext() if out is None else open_folder(Path(out), spec) as folder:
        checkpoints = Checkpoints(folder.checkpoints if folder else None)
        with closing(open_executor(workers, scheduler)) as executor:
            resources = Resources(
                workers or available_cores(), checkpoints=checkpoints, executor=executor, engine=engine
            )
            context = RunContext(resources, scheduler is None, spec.networks)
            outcomes = run_cases(spec, context, tell)
        facts = {"engine": engine, "trials": context.trials, "timings": context.seconds}
        result = assemble(spec, outcomes, facts, folder.path if folder else None)
        if folder is None:
            return result
        tell("Writing the results", 1.0)
        result = write_result(result, folder, plots=plots, started=started)
        note_home(folder.path)
        checkpoints.prune()
        return result


def load(folder: Path | str) -> Result:
    """Opens a result folder."""
    return read_result(Path(folder))


def report(folder: Path | str) -> Path:
    """Redraws a result folder's figures and page, without simulating. Returns the page's path."""
    return redraw(Path(folder))
