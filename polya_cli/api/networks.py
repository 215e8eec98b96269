"""The public functions that read a network and find its target sets."""

import logging
import os
import sys
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from polya_cli.errors import InputError, caller, suggestion
from polya_cli.io.catalogue import FORMATS
from polya_cli.io.opening import open_network
from polya_cli.io.options import LARGEST_WEIGHT, ReadOptions
from polya_cli.network.centrality import closeness
from polya_cli.network.network import Network
from polya_cli.network.targets import RANKED_BY_CLOSENESS, TARGET_SETS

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
    weighted: bool | None = None,
    directed: bool | Literal["reverse"] | None = None,
    self_weight: float | None = None,
    missing_ties: float | None = None,
    node_table: str | Path | None = None,
    two_mode: bool | None = None,
    missing: Sequence[str | float] | str | None = None,
    relation: str | int | None = None,
    fill_down: bool | None = None,
    seed: int = 1,
) -> Network:
    """Read a network from a file, a data set, a networkx graph or an adjacency matrix.

    A file's format and layout are detected. The options are needed only where that is ambiguous, or to keep weights,
    direction or times. What was read, and anything that looks wrong, goes to the logger ``polya_cli``.

    Parameters
    ----------
    source : str, Path, networkx graph, scipy sparse matrix, ndarray or Network
        A file's path, the name of a data set, or a graph in memory.
    format : str, optional
        The file's format, such as "edgelist" or "graphml".
    columns : sequence of str or int, or str, optional
        The columns of the two ends and the weight, by name or by position from 1. A string is split at commas.
    header : bool, optional
        Whether a table's first row is a header.
    sheet : str, optional
        The sheet of a workbook, or the member of an archive.
    variable : str, optional
        The array to read from a file that holds several.
    encoding : str, optional
        The encoding of a text file.
    min_weight : float, optional
        Drop the edges that weigh less, before repeated edges are merged.
    largest_component : bool, default False
        Keep only the largest connected component.
    exact_centrality : bool, default False
        Compute exact centralities even on a network so large that they would be estimated.
    weighted : bool, optional
        Let a neighbour's urn count by the weight of its edge. Otherwise every edge counts 1.
    directed : bool or "reverse", optional
        Let infection run only from source to target, or with "reverse" only from target to source.
    self_weight : float, optional
        How much a node's own urn counts in its super urn. The default is 1.
    missing_ties : float, optional
        The share of the edges to drop at random, from 0 to 1.
    node_table : str or Path, optional
        A file or sheet that declares nodes and gives them attributes.
    two_mode : bool, optional
        Whether the two ends of an edge are different kinds of node.
    missing : sequence of str or float, or str, optional
        The values that stand for no value, such as ``"NA,-99"``.
    relation : str or int, optional
        The relation to read from a file that holds several, or "all".
    fill_down : bool, optional
        Whether an empty first end means the one in the row above.
    seed : int, default 1
        Decides which edges `missing_ties` drops.

    Returns
    -------
    Network
        The network, with its nodes sorted by label.

    Raises
    ------
    InputError
        If the source cannot be read, or could be read in several ways.

    Examples
    --------
    >>> import networkx as nx
    >>> from polya_cli import read_network
    >>> network = read_network(nx.karate_club_graph())
    >>> network.nodes, network.edges
    (34, 78)
    >>> read_network(nx.karate_club_graph(), missing_ties=0.5).edges
    39
    """
    if format is not None and (format := format.lower()) not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggestion(format, FORMATS)}")
    for name, switch in {"weighted": weighted, "two_mode": two_mode, "fill_down": fill_down}.items():
        if switch not in (None, True, False):
            raise InputError(f"{name} is {switch!r}. Give True or False.")
    if directed not in (None, True, False, "reverse"):
        raise InputError(f"directed is {directed!r}. Give True, False or 'reverse'.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number of 0 or more.")
    options = ReadOptions(
        format=format,
        columns=_listed(columns),
        header=header,
        sheet=sheet,
        variable=variable,
        encoding=encoding,
        min_weight=_within("min_weight", min_weight, "a finite number", -sys.float_info.max, sys.float_info.max),
        weighted=weighted,
        directed=directed,
        self_weight=_within("self_weight", self_weight, f"a number from 0 to {LARGEST_WEIGHT:g}", 0, LARGEST_WEIGHT),
        missing_ties=_within("missing_ties", missing_ties, "a share from 0 to 1", 0, 1),
        node_table=Path(node_table) if node_table is not None and os.path.isfile(node_table) else node_table,  # noqa: PTH113
        two_mode=two_mode,
        missing=_listed(missing),
        relation=None if relation is None else str(relation),
        fill_down=fill_down,
    )
    return open_network(source, options, largest_component, exact_centrality, int(seed), caller.get())


def _listed(values: Any) -> tuple[str, ...] | None:
    parts = values.split(",") if isinstance(values, str) else [values] if isinstance(values, Real) else values
    return None if parts is None else tuple(str(part).strip() for part in parts)


def _within(name: str, value: Any, wanted: str, lowest: float, highest: float) -> float | None:
    if value is not None and not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise InputError(f"{name} is {value!r}. Give {wanted}.")
    return None if value is None else float(value)


def as_network(source: Any) -> Network:
    """Return `source` if it is a `Network`, and otherwise read it with no options."""
    return source if isinstance(source, Network) else read_network(source)


def targets(network: Any, algo: str = "inner") -> list[str]:
    """Return the nodes of a target set.

    Parameters
    ----------
    network : Network, or anything that `read_network` takes
        For a network that changes, the merged network is used.
    algo : {"inner", "layered", "dense", "pruned", "all"}, default "inner"
        "inner" is the nodes whose closed neighbourhood does not lie strictly inside a neighbour's. "layered" takes
        the inner nodes that touch an outer one, and repeats on the nodes that those do not cover. "dense" takes
        nodes by falling closeness until they cover the network, and "pruned" drops those that the cover does not need.

    Returns
    -------
    list of str
        The nodes' labels, in the network's order.

    Examples
    --------
    >>> import networkx as nx
    >>> from polya_cli import targets
    >>> targets(nx.path_graph(5))
    ['1', '2', '3']
    >>> targets(nx.path_graph(5), "pruned")
    ['1', '3']
    """
    if algo not in TARGET_SETS:
        raise InputError(f"There is no target set '{algo}'. {suggestion(algo, TARGET_SETS)}")
    network = as_network(network)
    for notice in closeness(network).notices if algo in RANKED_BY_CLOSENESS else ():
        log.warning(notice)
    return [network.labels[node] for node in TARGET_SETS[algo](network).nonzero()[0]]
