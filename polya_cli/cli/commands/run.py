"""polya run"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polya_cli.cli.options import Plugins
from polya_cli.cli.results import complain_of, print_result
from polya_cli.cli.terminal import (
    prepare_terminal,
    progress_bar,
)
from polya_cli.errors import InputError

if TYPE_CHECKING:
    from polya_cli.simulation.tasks import Engine
    from polya_cli.spec.schema import Spec

EXAMPLE = "polya run my.yaml --set budget.black=20N --trials 200"


class EngineName(StrEnum):
    numba = "numba"
    numpy = "numpy"


def run(
    paths: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="YAML specs. `polya new` prints one.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder.", show_default="results/<name>")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a YAML value. Repeatable."),
    ] = None,
    trials: Annotated[
        str | None, typer.Option(metavar="N", help="Override trials. 0 gives the exact curves alone.")
    ] = None,
    steps: Annotated[str | None, typer.Option(metavar="N", help="Override steps.")] = None,
    seed: Annotated[str | None, typer.Option(metavar="N", help="Override seed.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    engine: Annotated[
        EngineName, typer.Option(metavar="NAME", help="numba, or the plain and slow numpy.")
    ] = EngineName.numba,
    plugins: Plugins = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Write no figures and no page.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the cases, with rough time and memory.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only notices and errors.")] = False,
) -> None:
    """Run experiments, and rank the policies. An interrupted run carries on where it stopped."""
    from polya_cli.api.experiments import run_spec

    prepare_terminal(quiet)
    flags = {"trials": trials, "steps": steps, "seed": seed}
    overrides = [
        *(assignments or ()),
        *(f"{key}={value}" for key, value in flags.items() if value is not None),
    ]
    chosen: Engine = "numpy" if engine == EngineName.numpy else "numba"
    failures = []
    for folder, spec in _load_all(paths, overrides, plugins or [], out).items():
        if dry_run:
            from polya_cli.cli.dry_run import print_estimates

            print_estimates(spec, chosen, workers)
            continue
        with progress_bar(shown=not quiet) as progress:
            result = run_spec(spec, folder, workers, scheduler, chosen, not no_plots, progress)
        failures += result.failures
        if not quiet:
            print_result(result, folder)
    if failures:
        complain_of(failures)
        raise typer.Exit(1)


def _load_all(paths: list[Path], assignments: list[str], plugins: list[Path], out: Path | None) -> "dict[Path, Spec]":
    """Every spec by its result folder. All are checked before any runs."""
    from polya_cli.policies.plugins import load_plugins
    from polya_cli.spec.load import load_spec
    from polya_cli.spec.overrides import parse_overrides

    load_plugins(plugins)
    overrides, specs, faults = parse_overrides(assignments), {}, []
    for path in paths:
        try:
            spec = load_spec(path, overrides)
        except InputError as error:
            faults.append(str(error))
            continue
        folder = out or Path("results") / spec.name
        if folder in specs:
            remedy = "Use --out with one spec at a time" if out else "Give it another `name`"
            faults.append(f"{path}: an earlier spec also writes to {folder}. {remedy}.")
        specs[folder] = spec
    if faults:
        raise InputError("\n".join(faults))
    return specs
