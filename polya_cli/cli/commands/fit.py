"""The `fit` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polya_cli.cli import options
from polya_cli.cli.options import with_reading_options
from polya_cli.cli.output import print_json, print_paragraph, print_table, progress_bar, tell


@with_reading_options
def fit(
    net: options.Net,
    observed: Annotated[
        str, typer.Argument(metavar="OBSERVED", help="A table of steps by nodes, or rows of time, node and value.")
    ],
    threshold: Annotated[
        float | None, typer.Option(metavar="T", help="A value of at least this is red. Without it, values are 0 to 1.")
    ] = None,
    per: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="First divide by this attribute, such as a population.")
    ] = None,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="First take differences of running totals.")] = False,
    memory: Annotated[
        str | None,
        typer.Option(metavar="M", help="The steps that an urn remembers, or infinite.", show_default="the likeliest"),
    ] = None,
    free_delta: Annotated[bool, typer.Option("--free-delta", help="Also fit the balls that a red draw adds.")] = False,
    hold_out: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of the steps to validate on; 0 for none.")
    ] = 0.25,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save fit.json, a page, and a spec to plan with.")
    ] = None,
    as_json: options.AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit the model to observed cases, test how well it predicts, and write a spec that goes on from them."""
    from polya_cli.api.fitting import fit_with_options
    from polya_cli.fitting.analysis import ASSUMPTION
    from polya_cli.fitting.folder import PAGE, SPEC

    history = {"threshold": threshold, "per": per, "cumulative": cumulative}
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
    if out is not None:
        tell(f"\nSaved in {out}. Open {out / PAGE}, or plan with `polya run {out / SPEC}`.\n{ASSUMPTION}")
