"""`polya run`: runs specs, and prints each result's ranking."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polya_cli.cli.options import ARGUMENTS, Plugins
from polya_cli.cli.output import complain, prepare_terminal, print_paragraph, print_table, progress_bar, tell
from polya_cli.errors import InputError
from polya_cli.utils.text import counted, duration

if TYPE_CHECKING:
    from polya_cli import Result
    from polya_cli.simulation.executor import Engine
    from polya_cli.spec.schema import Spec


class EngineName(StrEnum):
    numba = "numba"
    numpy = "numpy"


def run(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="SPEC...", help="YAML files that describe experiments. `polya new` prints one."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results.", show_default="results/<name>")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a key of the spec, as in budget.black=20N. May be repeated."
        ),
    ] = None,
    trials: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="How many outbreaks to simulate. With 0, only rates that can be computed exactly are given.",
        ),
    ] = None,
    steps: Annotated[str | None, typer.Option(metavar="N", help="How many time steps an outbreak lasts.")] = None,
    seed: Annotated[str | None, typer.Option(metavar="N", help="The seed of the random numbers.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many cores to use.", show_default="all cores")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    engine: Annotated[
        EngineName, typer.Option(metavar="NAME", help="numba, or numpy: a slow, plain version for checking.")
    ] = EngineName.numba,
    plugins: Plugins = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Write no figures and no page.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only estimate the time and memory that the run would need.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only notices and errors.")] = False,
) -> None:
    """Run an experiment, rank its policies, and write a report.

    A policy is a way to split the budget among the nodes. If a run is interrupted, the same command carries on from
    where it stopped.
    """
    from polya_cli.api.experiments import run_spec
    from polya_cli.results.folder import command_line

    prepare_terminal(quiet)
    token = command_line.set(["run", *context.meta[ARGUMENTS]])
    context.call_on_close(lambda: command_line.reset(token))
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
            _print_result(result, folder)
    if failures:
        heading = f"{counted(len(failures), 'part')} of the run failed, and the rest is written:"
        complain("\n  ".join([heading, *failures]))
        raise typer.Exit(1)


def _load_all(paths: list[Path], assignments: list[str], plugins: list[Path], out: Path | None) -> "dict[Path, Spec]":
    """Load every spec, keyed by its result folder, so that all are checked before any is run."""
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


def _print_result(result: "Result", folder: Path) -> None:
    from polya_cli.results.descriptions import budget_line
    from polya_cli.results.remarks import remarks
    from polya_cli.results.summary import extreme_groups_table, finding, measures_table, ranked_table, rankings, setting

    manifest, cases = result.manifest, rankings(result)
    for case in cases:
        print()
        print_paragraph(f"{case.title or manifest['name']}: {setting(case)}")
        if budgets := budget_line(case):
            print_paragraph(budgets)
        print_table(ranked_table(case), left=("note",))
        if rows := measures_table(case):
            print("\nYour measures at the last step:")
            print_table(rows)
        if rows := extreme_groups_table(case):
            print("\nThe groups' infection rates at the last step:")
            print_table(rows, left=list(rows[0]))
        for remark in remarks(case, brief=True):
            print_paragraph(remark)
    print()
    print_paragraph(finding(cases))
    stored = manifest["trials"]["reused"]
    reused = f", reusing {counted(stored, 'stored trial')}" if stored else ""
    page = f" Open {folder / 'report.html'}" if "report.html" in manifest["files"] else ""
    tell(f"Wrote {folder} in {duration(manifest['timings']['total'])}{reused}.{page}")
