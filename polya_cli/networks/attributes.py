"""A network's attributes as amounts."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError, suggestion
from polya_cli.networks.network import Network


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
