"""Reads a network from a file."""

import sys
from pathlib import Path

import numpy as np

from polya_cli.decoding import decode
from polya_cli.errors import InputError
from polya_cli.networks.build import build_network
from polya_cli.networks.network import Network, Origin
from polya_cli.networks.options import ReadOptions


def read_file(source: Path | str, options: ReadOptions = ReadOptions()) -> Network:  # noqa: B008
    """`source` is a path, or "-" for standard input."""
    name = Path(source).name
    try:
        data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}.") from None
    lines = decode(data, name, options.encoding)[0].splitlines()
    rows = [line.replace(",", " ").split() for line in lines if line and line[0] not in "#%"]
    if len(rows) == len(rows[0]) > 3:
        sources, targets = np.nonzero(np.array(rows, float))
        return build_network(np.arange(len(rows)), sources, targets, Origin(name, "matrix"))
    ends = [row[:2] for row in rows[rows[0][0].lower() in ("source", "from") :]]
    labels, codes = np.unique(np.ravel(ends), return_inverse=True)
    return build_network(labels.tolist(), codes[::2], codes[1::2], Origin(name, "edgelist"))
