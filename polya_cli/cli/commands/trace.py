"""polya trace"""

from pathlib import Path
from typing import Annotated

import typer

from polya_cli.cli.options import Plugins
from polya_cli.cli.plots import STILL_KINDS, check_plot_file, plot_kind, write_plot
from polya_cli.cli.terminal import print_csv, progress_bar
from polya_cli.errors import InputError

EXAMPLE = "polya trace results/my --policy horizon --trial 3 --step 20 > outbreak.csv"


def trace(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    policy: Annotated[str | None, typer.Option(metavar="LABEL", help="Needed if there are several.")] = None,
    trial: Annotated[int, typer.Option(metavar="K", help="As in trials.parquet, from 0.")] = 0,
    step: Annotated[
        int | None, typer.Option(metavar="N", help="This step alone, which `initial: {file: …}` reads. 0 is the start.")
    ] = None,
    case: Annotated[
        list[str] | None,
        typer.Option("--case", "--set", metavar="KEY=VALUE", help="In a sweep: a swept value, or the case's number."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it: as .png, .svg or .pdf, or moving, as .gif.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Replay one trial, with every urn, draw and offer."""
    from polya_cli.api.tracing import traced
    from polya_cli.policies.plugins import load_plugins

    check_plot_file(plot, (*STILL_KINDS, "gif"))
    load_plugins(plugins or [])
    with progress_bar(shown=True) as progress:
        rows, network, title = traced(folder, policy, trial, step, _case(case or []), progress or (lambda *_: None))
    if plot:
        from polya_cli.results.network_plots import trace_picture

        write_plot(plot, trace_picture(network, rows, plot_kind(plot), title))
    print_csv(list(rows), rows.itertuples(index=False, name=None))


def _case(words: list[str]) -> int | dict[str, str]:
    if len(words) == 1 and words[0].isdecimal():
        return int(words[0])
    if faulty := [word for word in words if "=" not in word]:
        raise InputError(f"--case {faulty[0]}: expected a number, or key=value, as in --case budget.black=5N.")
    return {key.strip(): value.strip() for key, _, value in (word.partition("=") for word in words)}
