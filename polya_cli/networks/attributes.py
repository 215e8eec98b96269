"""A network's attributes, as amounts and as names to show."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError, suggestion
from polya_cli.networks.network import Network

Attributes = Mapping[str, NDArray[Any]]

# What an attribute that holds names is called, surest first.
_NAMING = ("name", "label", r"(full|display|screen|user|node|vertex|shared).?(name|label)", "title")


def shown_names(labels: Sequence[str], attributes: Attributes) -> tuple[str, ...] | None:
    """The nodes' names, where their ids are numbers or codes. A node that has no name keeps its id."""
    texts = [column for column, values in attributes.items() if values.dtype.kind == "O"]
    naming = (column for pattern in _NAMING for column in texts if re.fullmatch(pattern, column, re.IGNORECASE))
    if (column := next(naming, None)) is None:
        return None
    names = tuple(name or label for name, label in zip(attributes[column], labels, strict=True))
    opaque = sum(label.isupper() or any(map(str.isdigit, label)) for label in labels)
    return names if 2 * opaque > len(labels) and names != tuple(labels) else None


def column_amounts(network: Network, column: str) -> tuple[Floats, int]:
    """The attribute's values, and how many nodes have none (they get 0)."""
    name = network.origin.name
    if column not in network.attributes:
        advice = suggestion(column, network.attributes) if network.attributes else "Give its nodes a `node_table`."
        raise InputError(f"the nodes of {name} have no column '{column}'. {advice}")
    values = network.attributes[column]
    if values.dtype.kind != "f":
        raise InputError(f"the column '{column}' of {name} holds text. Choose a column of numbers.")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"in the column '{column}' of {name}, node '{network.labels[bad.argmax()]}' has {values[bad][0]:g}. "
            "Use finite numbers of 0 or more."
        )
    return np.nan_to_num(values, nan=0.0), int(np.isnan(values).sum())
