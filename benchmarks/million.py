"""A million nodes and five million edges, from a file to results."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import POLYA, Row, time_and_memory

NODES, EDGES_EACH = 1_000_000, 5


def heavy_tailed(nodes: int) -> pd.DataFrame:
    """Preferential attachment, with shuffled labels so that the file's order gives no locality for free."""
    chance, edges = np.random.default_rng(1), nodes * EDGES_EACH
    # Edge k leaves node k // EDGES_EACH and copies one end of an earlier edge, which picks a node by degree.
    copied = (chance.random(edges) * 2 * (np.arange(edges) // EDGES_EACH * EDGES_EACH)).astype(np.int64)
    while (again := copied % 2 == 1).any():
        copied[again] = copied[copied[again] // 2]
    labels = chance.permutation(nodes)
    ends = {"source": labels[np.arange(edges) // EDGES_EACH], "target": labels[copied // 2 // EDGES_EACH]}
    return pd.DataFrame(ends)


def write_network(path: Path, nodes: int = NODES) -> None:
    heavy_tailed(nodes).to_csv(path, index=False)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_network(folder / "million.csv")
        policies = ["layered-central", {"policy": "horizon", "tolerance": 1e-3}]
        spec = {"network": "million.csv", "problem": "init", "trials": 64, "steps": 100, "policies": policies}
        (folder / "spec.yaml").write_text(json.dumps(spec))
        targets = time_and_memory(*POLYA, "targets", folder / "million.csv", "--algo", "all", "--json")
        run = time_and_memory(*POLYA, "run", folder / "spec.yaml", "--out", folder / "out", "--workers", 2, "--quiet")
        timings = json.loads((folder / "out" / "manifest.json").read_text())["timings"]
        converged = pd.read_csv(folder / "out" / "summary.csv")["converged"].dropna().all()
    what, minutes = (
        "A million nodes: four target sets, `layered-central`, `horizon`, 64 trials",
        (targets[0] + run[0]) / 60,
    )
    parts = f"targets {targets[0]:.0f} s, planning {timings['planning']:.0f} s, trials {timings['simulation']:.0f} s"
    yield Row(what, f"{minutes:.3g} min ({parts})", "2 min", minutes <= 2 and bool(converged))
    peak = max(targets[1], run[1]) / 1e9
    yield Row("The same: peak memory", f"{peak:.1f} GB", "at most 2.3 GB", round(peak, 1) <= 2.3)
