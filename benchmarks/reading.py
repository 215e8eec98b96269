"""Times the reading of a five-million-edge list, all the way to a Network, against `pandas.read_csv`."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from polya_cli.networks.reading import read_file

NODES = 1_000_000
EDGES = 5_000_000
REPEATS = 5


def measure() -> dict[str, float]:
    """The best seconds of each reader. They take turns, so that a busy spell slows both alike."""
    readers: dict[str, Callable[[Path], object]] = {"ours": read_file, "pandas": pd.read_csv}
    best = dict.fromkeys(readers, float("inf"))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        _write_edges(path)
        for _ in range(REPEATS):
            for name, read in readers.items():
                start = time.perf_counter()
                result = read(path)
                best[name] = min(best[name], time.perf_counter() - start)
                del result
    return best


def _write_edges(path: Path) -> None:
    sources, targets = np.random.default_rng(1).integers(NODES, size=(2, EDGES))
    csv.write_csv(pa.table({"source": sources, "target": targets}), str(path))


if __name__ == "__main__":
    seconds = measure()
    print(f"ours {seconds['ours']:.2f} s, pandas {seconds['pandas']:.2f} s")
