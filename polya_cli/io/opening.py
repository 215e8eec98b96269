"""From a file, a data set's name or an object in memory to a Network, with a line that says what was read."""

import logging
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from polya_cli.errors import Dialect, InputError, as_keys
from polya_cli.io import datasets
from polya_cli.io.containers.source import open_source
from polya_cli.io.options import ReadOptions
from polya_cli.network.build import largest_component, network_notices, reading_line, with_missing_ties
from polya_cli.network.network import Network

log = logging.getLogger(__name__)


def open_network(
    source: Any,
    options: ReadOptions,
    only_largest: bool,
    exact_centrality: bool,
    seed: int = 1,
    dialect: Dialect = as_keys,
) -> Network:
    """`seed` decides which ties go missing, and `dialect` words any advice."""
    network = with_missing_ties(
        whole_network(source, options, only_largest, exact_centrality, dialect), options.missing_ties, seed
    )
    log.info(reading_line(network))
    for notice in network_notices(network, dialect):
        log.warning(notice)
    return network


def whole_network(
    source: Any, options: ReadOptions, only_largest: bool, exact_centrality: bool, dialect: Dialect = as_keys
) -> Network:
    """Before any ties go missing, and with nothing said to the user."""
    network = _read(source, options, dialect)
    if only_largest:
        network = largest_component(network)
    if options.self_weight not in (None, network.self_weight):
        network = replace(network, self_weight=float(options.self_weight or 0))
    if exact_centrality and not network.exact_centrality:
        network = replace(network, exact_centrality=True)
    return network


def _read(source: Any, options: ReadOptions, dialect: Dialect) -> Network:
    if isinstance(source, str) and source in datasets.DATASETS and not Path(source).is_file():
        name, source = source, datasets.find(source)
        if source is None:
            raise datasets.absent(name)
    # The readers load Arrow, which a generated network has no need of.
    if isinstance(source, str | Path):
        from polya_cli.io.files import read_file

        network = read_file(source, options, dialect)
        if arrow := sys.modules.get("pyarrow"):
            # Its allocator would keep the table's memory for the rest of the run: 0.4 GB for five million rows.
            arrow.default_memory_pool().release_unused()
        return network
    if isinstance(source, Network):
        check_read_already(source, options)
    else:
        from polya_cli.io.objects import from_object

        source = from_object(source, options, dialect)
    if options.node_table is None:
        return source
    from polya_cli.io.node_table import with_node_table

    return with_node_table(source, open_source(options.node_table, options, dialect))


def check_read_already(network: Network, options: ReadOptions) -> None:
    """Refuses the options that come too late for a Network. A generated one has no weights or direction to lose."""
    late = {
        "min_weight": options.min_weight is not None,
        "weighted": options.weighted not in (None, network.weighted),
        "directed": options.directed not in (None, network.directed),
        "two_mode": options.two_mode,
        "missing": options.missing,
        "relation": options.relation,
    }
    if network.origin.format != "generated" and (option := next(filter(late.get, late), None)):
        raise InputError(f"A Network has been read already. Give {option} when the file or graph is first read.")
