"""polya allocate"""

from typing import Annotated, Any

import typer

import polya_cli
from polya_cli.cli import options
from polya_cli.cli.options import from_yaml, with_reading_options
from polya_cli.cli.plots import check_plot_file, save_plot
from polya_cli.cli.terminal import print_csv, print_json, tell

EXAMPLE = "polya allocate contacts.csv --policy horizon --budget 10N > amounts.csv"


@with_reading_options
def allocate(
    net: options.Net,
    policy: Annotated[
        str, typer.Option(metavar="NAME", help="A policy, or with options '{policy: file, path: w.csv}'.")
    ],
    budget: options.Budget = "10N",
    problem: options.Problem = "init",
    red_budget: options.RedBudget = "10N",
    opponent: Annotated[str, typer.Option(metavar="NAME", help="Red's policy.")] = "uniform",
    delta: options.Delta = None,
    initial: options.Initial = None,
    steps: options.Steps = 100,
    memory: options.Memory = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the policy random.")] = 1,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
    plot: options.Plot = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show who gets how much under a policy, without simulating. For curing, it is the first step's offer."""
    check_plot_file(plot)
    network = polya_cli.read_network(net, **reading)
    allocation = polya_cli.allocate(
        network,
        from_yaml("policy", policy),
        budget,
        problem=problem,
        red_budget=red_budget,
        opponent=from_yaml("opponent", opponent),
        delta=from_yaml("delta", delta),
        initial=from_yaml("initial", initial),
        steps=steps,
        memory=memory,
        seed=seed,
        plugins=plugins or (),
    )
    if allocation.value is not None:
        gap = "" if allocation.gap is None else f" (gap {allocation.gap:.1e})"
        tell(f"The {allocation.objective} is {allocation.value:.6f}{gap}.")
    if plot:
        from polya_cli.results.figures.networks import Subject, amounts_figure

        what = f"black's {'allocation' if problem == 'init' else 'first offer'}"
        what += ", from an approximate plan" if allocation.approximate else ""
        save_plot(
            plot,
            lambda: amounts_figure(Subject.of(network, what), {policy: list(allocation.amounts.values())}),
        )
    if as_json:
        facts = {name: value for name, value in vars(allocation).items() if value is not None}
        print_json({"allocation": facts.pop("amounts"), **facts})
    else:
        print_csv(["node", "amount"], allocation.amounts.items())
