"""polya targets"""

import logging
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

import polya_cli
from polya_cli.cli.options import AsJson, Net, Plot, with_reading_options
from polya_cli.cli.plots import check_plot_file, save_targets_plot
from polya_cli.cli.terminal import print_csv, print_json, print_table, tell

if TYPE_CHECKING:
    from polya_cli import Network

EXAMPLE = "polya targets contacts.csv --algo layered --plot targets.png"

# Laying out a table takes about a millisecond a row.
_MAX_TABLE_ROWS = 5000


class Algo(StrEnum):
    inner = "inner"
    layered = "layered"
    dense = "dense"
    pruned = "pruned"
    all = "all"


@with_reading_options
def targets(
    net: Net,
    algo: Annotated[
        Algo,
        typer.Option(case_sensitive=False, metavar="NAME", help="inner, layered, dense or pruned; or all four."),
    ] = Algo.inner,
    as_json: AsJson = False,
    plot: Plot = None,
    *,
    reading: dict[str, Any],
) -> None:
    """List the nodes of a target set: a table on a terminal, and CSV in a pipe."""
    check_plot_file(plot)
    network = polya_cli.read_network(net, **reading)
    names = [other.value for other in Algo if other != Algo.all] if algo == Algo.all else [algo.value]
    sets = {name: polya_cli.targets(network, name) for name in names}
    tell("Targets: " + ", ".join(f"{len(labels):,} {name}" for name, labels in sets.items()) + ".")
    if plot:
        save_targets_plot(plot, network, names)
    if as_json:
        listed = sets if algo == Algo.all else sets[algo.value]
        print_json({"algo": algo.value, "nodes": network.nodes, "edges": network.edges, "targets": listed})
    else:
        _print_rows(network, sets)


def _print_rows(network: "Network", sets: dict[str, list[str]]) -> None:
    from polya_cli.network.centrality import closeness

    for notice in closeness(network).notices:
        logging.getLogger(__name__).warning(notice)
    facts = dict(
        zip(network.labels, zip(network.degree.tolist(), network.closeness.tolist(), strict=True), strict=True)
    )
    header = ["node", "degree", "closeness", "algo"][: 3 if len(sets) == 1 else 4]
    rows: list[tuple[Any, ...]] = [
        (label, *facts[label], name)[: len(header)] for name, labels in sets.items() for label in labels
    ]
    if network.names:
        names = dict(zip(network.labels, network.names, strict=True))
        header, rows = [*header, "name"], [(*row, names[row[0]]) for row in rows]
    if sys.stdout.isatty() and len(rows) <= _MAX_TABLE_ROWS:
        texts = [[f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
        print_table([dict(zip(header, row, strict=True)) for row in texts], left=("name",))
    else:
        print_csv(header, rows)
