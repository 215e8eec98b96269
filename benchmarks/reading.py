"""Reading five million edges, all the way to a Network."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import Row, about, best_times, time_and_memory
from polya_cli.io.files import read_file

NODES, EDGES = 1_000_000, 5_000_000
_READ = "import sys, polya_cli; polya_cli.read_network(sys.argv[1])"


def rows() -> Iterator[Row]:
    numbers = pd.DataFrame(np.random.default_rng(1).integers(NODES, size=(EDGES, 2)), columns=["source", "target"])
    with TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for ids, table in (("numbers", numbers), ("names", "user" + numbers.astype(str))):
            table.to_csv(path, index=False)
            (seconds,) = best_times(partial(read_file, path), rounds=3)
            yield about(f"Reading five million edges between {ids}", seconds, 5)
        whole = time_and_memory(sys.executable, "-c", _READ, path)
        table.head(EDGES // 4).to_csv(path, index=False)
        quarter = time_and_memory(sys.executable, "-c", _READ, path)
        for what, large, small in zip(("Time", "Peak memory"), whole, quarter, strict=True):
            ratio = large / small
            yield Row(f"{what} to read four times as many named edges", f"{ratio:.1f}×", "within 5×", ratio <= 5)
