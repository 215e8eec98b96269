"""Reading a network, and its target sets."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from polya_cli.basics.errors import InputError, suggestion
from polya_cli.networks.centrality import closeness
from polya_cli.networks.network import Network
from polya_cli.networks.targets import RANKED_BY_CLOSENESS, TARGET_SETS
from polya_cli.reading.opening import open_network
from polya_cli.reading.options import FORMATS, ReadOptions

log = logging.getLogger(__name__)


def read_network(
    source: Any,
    *,
    format: str | None = None,
    columns: Sequence[str | int] | str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    min_weight: float | None = None,
    largest_component: bool = False,
    exact_centrality: bool = False,
) -> Network:
    """Reads a file, a data set by name, a networkx graph, or a scipy or numpy adjacency matrix."""
    if format is not None and (format := format.lower()) not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggestion(format, FORMATS)}")
    if min_weight is not None and not math.isfinite(min_weight):
        raise InputError(f"min_weight is {min_weight}. Give a finite number.")
    parts = columns.split(",") if isinstance(columns, str) else columns
    names = None if parts is None else tuple(str(part).strip() for part in parts)
    options = ReadOptions(format, names, header, sheet, variable, encoding, min_weight)
    return open_network(source, options, largest_component, exact_centrality)


def as_network(source: Any) -> Network:
    return source if isinstance(source, Network) else read_network(source)


def targets(network: Any, algo: str = "inner") -> list[str]:
    """The labels of a target set (inner, layered, dense or pruned), in the network's order."""
    if algo not in TARGET_SETS:
        raise InputError(f"There is no target set '{algo}'. {suggestion(algo, TARGET_SETS)}")
    network = as_network(network)
    for notice in closeness(network).notices if algo in RANKED_BY_CLOSENESS else ():
        log.warning(notice)
    return [network.labels[node] for node in TARGET_SETS[algo](network).nonzero()[0]]
