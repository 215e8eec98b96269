"""polya game"""

from typing import Annotated, Any

import typer

import polya_cli
from polya_cli.cli import options
from polya_cli.cli.briefing import Cost, Importance, Steps, amounts_flag, assumptions
from polya_cli.cli.options import from_yaml, with_reading_options
from polya_cli.cli.output import check_plot_file, print_csv, print_json, progress_bar, save_plot, tell

EXAMPLE = "polya game contacts.csv --problem curing --budget 20N --red-budget 10N"


@with_reading_options
def game(
    net: options.Net,
    problem: options.Problem = "init",
    budget: options.Budget = "10N",
    red_budget: options.RedBudget = "10N",
    delta: options.Delta = None,
    initial: options.Initial = None,
    steps: Steps = None,
    memory: options.Memory = None,
    tolerance: Annotated[float | None, typer.Option(metavar="GAP", help="The gap at which the solver stops.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="When the solver gives up.")] = None,
    schedule: options.Schedule = None,
    importance: Importance = None,
    cost: Cost = None,
    as_json: options.AsJson = False,
    plot: options.Plot = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Find the equilibrium, where both colours spend as well as they can."""
    check_plot_file(plot)
    network = polya_cli.read_network(net, **reading)
    with progress_bar(shown=True) as progress:
        found = polya_cli.game(
            network,
            budget,
            problem=problem,
            red_budget=red_budget,
            delta=from_yaml("delta", delta),
            initial=from_yaml("initial", initial),
            steps=steps,
            memory=memory,
            tolerance=tolerance,
            max_iterations=max_iterations,
            schedule=from_yaml("schedule", schedule),
            importance=amounts_flag("importance", importance),
            cost=amounts_flag("cost", cost),
            progress=progress,
        )
    for sentence in assumptions(
        found.budget or 0.0,
        found.red_budget or 0.0,
        problem,
        (steps or network.windows or 100) if problem == "init" else 1,
    ):
        tell(sentence)
    tell(f"At the equilibrium, the {found.objective} is {found.value:.6f} (gap {found.gap:.1e}).")
    if plot:
        from polya_cli.results.network_plots import BLACK, RED, Subject, amounts_figure

        subject = Subject.of(network, f"the equilibrium of the {problem} game, of value {found.value:.4f}")
        amounts = {"black": list(found.black.values()), "red": list(found.red.values())}
        save_plot(plot, lambda: amounts_figure(subject, amounts, (BLACK, RED)))
    if as_json:
        names = {"names": dict(zip(network.labels, network.names, strict=True))} if network.names else {}
        print_json(vars(found) | names)
    else:
        columns: dict[str, Any] = {"node": network.labels, "black": found.black.values(), "red": found.red.values()}
        columns |= {"name": network.names} if network.names else {}
        print_csv(list(columns), zip(*columns.values(), strict=True))
