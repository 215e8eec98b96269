"""From ties in any order to a canonical Network."""

import re
from collections.abc import Sequence

import numpy as np

from polya_cli.arrays import Ints
from polya_cli.networks.network import Network, Origin

_INTEGER = re.compile(r"[+-]?[0-9]+")


def build_network(labels: Sequence[str], sources: Ints, targets: Ints, origin: Origin) -> Network:
    """`labels` are distinct; `sources` and `targets` are positions in them. Repeats merge and loops go."""
    count = len(labels)
    if all(_INTEGER.fullmatch(label) for label in labels):
        order = sorted(range(count), key=lambda node: (int(labels[node]), labels[node]))
    else:
        order = sorted(range(count), key=labels.__getitem__)
    rank = np.argsort(order)
    first, second = rank[sources], rank[targets]
    keep = first != second
    first, second = first[keep], second[keep]
    rows, columns = np.divmod(
        np.unique(np.concatenate([first * count + second, second * count + first])), count
    )
    indptr = np.searchsorted(rows, np.arange(count + 1))
    return Network(
        tuple(labels[node] for node in order), indptr.astype(np.int32), columns.astype(np.int32), origin
    )
