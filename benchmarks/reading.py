"""Reading five million edges, all the way to a Network, against `pandas.read_csv` alone."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import Row, best_times, within
from polya_cli.reading.files import read_file

NODES, EDGES = 1_000_000, 5_000_000


def rows() -> Iterator[Row]:
    numbers = pd.DataFrame(np.random.default_rng(1).integers(NODES, size=(EDGES, 2)), columns=["source", "target"])
    with TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for ids, table in (("numbers", numbers), ("names", "user" + numbers.astype(str))):
            table.to_csv(path, index=False)
            ours, plain = best_times(partial(read_file, path), partial(pd.read_csv, path), rounds=4)
            yield within(f"Reading five million edges between {ids}, against `pandas.read_csv`", ours, plain, 2)
