"""`polya fit`: fits the model to observations, and prints the verdict and the estimates."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polya_cli.cli import options
from polya_cli.cli.options import with_reading_options
from polya_cli.cli.output import print_json, print_paragraph, print_table, progress_bar, tell


@with_reading_options
def fit(
    net: options.NetArgument,
    observed: Annotated[
        str,
        typer.Argument(
            metavar="OBSERVED",
            help="A table of cases, with a row for each time and a column for each node, or the other way round. "
            "It may also have three columns: time, node and value.",
        ),
    ],
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="T",
            help="Count a node as infected (red) when its value is at least this. "
            "Without it, the values must lie between 0 and 1.",
        ),
    ] = None,
    per: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="First divide the values by this column of the node table, such as population."
        ),
    ] = None,
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="The values are running totals, so use their differences.")
    ] = False,
    observed_sheet: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The sheet that holds the observations, if a workbook has several."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="For how many steps a ball stays in its urn: a number, or infinite.",
            show_default="the one that fits best",
        ),
    ] = None,
    free_delta: Annotated[
        bool,
        typer.Option("--free-delta", help="Also fit how many balls a red draw adds. Otherwise every draw adds one."),
    ] = False,
    hold_out: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            help="Test the predictions on this share of the steps, taken from the end. 0 skips the test.",
        ),
    ] = 0.25,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A folder in which to save the estimates, a page of figures, and a spec to plan with."
        ),
    ] = None,
    as_json: options.JsonFlag = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit the model to observed cases, and test how well it predicts them.

    For the test, the model is fitted again without the last steps, and its predictions of those are compared with
    the predictions of four simpler models. With --out you also get a spec that goes on from the last observation, so
    that `polya run` and `polya allocate` can plan for the real outbreak.
    """
    from polya_cli.api.fitting import fit_with_options
    from polya_cli.fitting.analysis import ASSUMPTION
    from polya_cli.fitting.folder import PAGE, SPEC

    history: dict[str, Any] = {"threshold": threshold, "per": per, "cumulative": cumulative, "sheet": observed_sheet}
    history["missing"] = reading.get("missing")
    steps = int(memory) if memory and memory.isdecimal() else memory
    with progress_bar(shown=True) as progress:
        found = fit_with_options(net, reading, observed, history, steps, free_delta, hold_out, out, progress)
    if as_json:
        print_json(found.to_dict())
    else:
        print_paragraph(found.verdict)
        for rows in found._tables():
            print()
            print_table(rows)
        if found.held_out_log_loss:
            print()
            print_paragraph(
                "The log loss measures the error of the predicted chances, so lower is better. The held-out steps are "
                "the last ones, which the models were not fitted to. `polya` is the urn model."
            )
    if out is not None:
        tell(f"\nSaved in {out}. Open {out / PAGE}, or plan with `polya run {out / SPEC}`.\n{ASSUMPTION}")
