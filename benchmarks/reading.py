"""Reading five million edges, and five million timed contacts, all the way to a Network."""

import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.timing import Row, Rows, about, benchmark, best_times, scratch, time_and_memory
from polya_cli.io.files import read_file
from polya_cli.io.options import ReadOptions

NODES, EDGES = 1_000_000, 5_000_000
_READ = "import sys, polya_cli; polya_cli.read_network(sys.argv[1])"


@benchmark
def contacts() -> Rows:
    """A month of contacts among 100,000 people, in no order."""
    rng = np.random.default_rng(1)
    people = pd.DataFrame(rng.integers(NODES // 10, size=(EDGES, 2)), columns=["source", "target"])
    seconds = 1_700_000_000 + rng.integers(30 * 86_400, size=EDGES)
    with scratch() as folder:
        path = folder / "contacts.csv"
        for spelling, times in (("Unix times", seconds), ("dates", seconds.astype("datetime64[s]").astype(str))):
            people.assign(time=times).to_csv(path, index=False)
            (taken,) = best_times(partial(read_file, path, ReadOptions(window="20min")), rounds=1)
            yield about(f"Reading five million contacts with {spelling} into windows", taken, 10)


@benchmark
def edges() -> Rows:
    numbers = pd.DataFrame(np.random.default_rng(1).integers(NODES, size=(EDGES, 2)), columns=["source", "target"])
    with scratch() as folder:
        path = folder / "edges.csv"
        for ids, table in (("numbers", numbers), ("names", "user" + numbers.astype(str))):
            table.to_csv(path, index=False)
            (seconds,) = best_times(partial(read_file, path), rounds=2)
            yield about(f"Reading five million edges between {ids}", seconds, 5)
        whole = time_and_memory(sys.executable, "-c", _READ, path)
        table.head(EDGES // 4).to_csv(path, index=False)
        quarter = time_and_memory(sys.executable, "-c", _READ, path)
        for what, large, small in zip(("Time", "Peak memory"), whole, quarter, strict=True):
            ratio = large / small
            yield Row(f"{what} to read four times as many named edges", f"{ratio:.1f}×", "within 5×", ratio <= 5)
