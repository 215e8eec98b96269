"""Reading a network, and its target sets."""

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
    """Reads a file, a data set by name, a networkx graph, or a scipy or numpy adjacency matrix.

    `seed` decides which ties `missing_ties` drops.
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
    return source if isinstance(source, Network) else read_network(source)


def targets(network: Any, algo: str = "inner") -> list[str]:
    """The labels of a target set (inner, layered, dense or pruned), in the network's order."""
    if algo not in TARGET_SETS:
        raise InputError(f"There is no target set '{algo}'. {suggestion(algo, TARGET_SETS)}")
    network = as_network(network)
    for notice in closeness(network).notices if algo in RANKED_BY_CLOSENESS else ():
        log.warning(notice)
    return [network.labels[node] for node in TARGET_SETS[algo](network).nonzero()[0]]
