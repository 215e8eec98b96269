"""polya allocate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import polya_cli
from polya_cli.cli import options
from polya_cli.cli.briefing import findings, print_brief, reach_findings
from polya_cli.cli.options import from_yaml, with_reading_options
from polya_cli.cli.output import check_plot_file, print_csv, print_json, progress_bar, save_plot, tell
from polya_cli.errors import InputError

if TYPE_CHECKING:
    from polya_cli import Allocation

EXAMPLE = "polya allocate contacts.csv --policy horizon --budget 100 --sites 3 --whole > amounts.csv"


def _limit(*flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, rich_help_panel="Limits, and how much is enough", **settings)


@with_reading_options
def allocate(
    net: options.Net,
    policy: Annotated[
        str, typer.Option(metavar="NAME", help="A policy, or with options '{policy: file, path: w.csv}'.")
    ],
    budget: options.Budget = "10N",
    problem: Annotated[
        str | None,
        typer.Option(metavar="init|curing", help="The problem.", show_default="init, if the policy plays it"),
    ] = None,
    red_budget: options.RedBudget = "10N",
    opponent: Annotated[str, typer.Option(metavar="NAME", help="Red's policy.")] = "uniform",
    delta: options.Delta = None,
    initial: options.Initial = None,
    steps: options.Steps = 100,
    memory: options.Memory = None,
    schedule: options.Schedule = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For all that is random.")] = 1,
    sites: Annotated[int | None, _limit(metavar="K", help="The most nodes that may get anything.")] = None,
    cap: Annotated[
        str | None,
        _limit(metavar="YAML", help="The most that a node may get: 200, caps.csv or '{column: beds}'."),
    ] = None,
    whole: Annotated[bool, _limit("--whole", help="Whole balls only.")] = False,
    reach: Annotated[
        float | None,
        _limit(metavar="RATE", help="Find the least budget that brings the last step's rate down to this."),
    ] = None,
    trials: Annotated[
        int | None, _limit(metavar="N", help="For --reach, where the rate is simulated.", show_default="as in a spec")
    ] = None,
    plugins: options.Plugins = None,
    brief: Annotated[bool, typer.Option("--brief", help="Print a short list for people, in place of CSV.")] = False,
    as_json: options.AsJson = False,
    plot: options.Plot = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show who gets how much under a policy. For curing, it is the offer to make now."""
    check_plot_file(plot)
    if brief and as_json:
        raise InputError("--brief and --json are two ways to print the answer. Choose one.")
    network = polya_cli.read_network(net, seed=max(seed, 0), **reading)
    with progress_bar(shown=True) as progress:
        allocation = polya_cli.allocate(
            network,
            from_yaml("policy", policy),
            budget,
            problem=problem,
            red_budget=red_budget,
            opponent=from_yaml("opponent", opponent),
            delta=from_yaml("delta", delta),
            initial=_amounts("initial", initial),
            steps=steps,
            memory=memory,
            seed=seed,
            plugins=plugins or (),
            schedule=from_yaml("schedule", schedule),
            sites=sites,
            cap=_amounts("cap", cap),
            whole=whole or None,
            reach=reach,
            trials=trials,
            progress=progress,
        )
    told = [*(reach_findings(allocation, reach) if reach else ()), *findings(allocation)]
    for sentence in () if brief else told:
        tell(sentence)
    if plot:
        from polya_cli.results.network_plots import Subject, amounts_figure

        what = f"black's {'allocation' if allocation.problem == 'init' else 'first offer'}"
        what += ", from an approximate plan" if allocation.approximate else ""
        save_plot(
            plot,
            lambda: amounts_figure(Subject.of(network, what), {policy: list(allocation.amounts.values())}),
        )
    if brief:
        print_brief(allocation, told)
    else:
        _print_data(allocation, as_json, whole)


def _amounts(flag: str, text: str | None) -> Any:
    """A file's name alone stands for {file: name}."""
    value = from_yaml(flag, text)
    return {"file": value} if isinstance(value, str) and Path(value).suffix[1:].isalpha() else value


def _print_data(allocation: "Allocation", as_json: bool, whole: bool) -> None:
    amounts = {node: round(amount) if whole else amount for node, amount in allocation.amounts.items()}
    if as_json:
        facts = {name: value for name, value in vars(allocation).items() if value is not None or name == "budget"}
        facts = {name: value for name, value in facts.items() if name != "amounts" and not name.startswith("_")}
        print_json({"allocation": amounts, **facts})
    elif names := allocation.names:
        print_csv(["node", "amount", "name"], ((node, amount, names[node]) for node, amount in amounts.items()))
    else:
        print_csv(["node", "amount"], amounts.items())
