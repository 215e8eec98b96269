"""Per-node amounts, and labels as users type them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from polya_cli.arrays import Floats
from polya_cli.decoding import decode
from polya_cli.networks.network import Network


def node_finder(network: Network) -> Callable[[str], int | None]:
    """From a label as a user typed it to the node's position."""
    return {label: node for node, label in enumerate(network.labels)}.get


def read_amounts(
    path: Path, network: Network, encoding: str | None = None, header: bool | None = None
) -> tuple[Floats, int]:
    """The amounts in the network's order, and how many nodes the file left out (they get 0)."""
    find = node_finder(network)
    lines = decode(path.read_bytes(), path.name, encoding)[0].splitlines()[header is not False :]
    amounts = np.zeros(network.nodes)
    for line in lines:
        label, amount = line.rsplit(",", 1)
        amounts[find(label)] = float(amount)
    return amounts, network.nodes - len(lines)
