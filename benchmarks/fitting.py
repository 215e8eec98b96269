"""The time and memory of `polya fit`, with its validation and its page."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import polya_cli
from benchmarks.timing import POLYA, Row, about, best_times, time_and_memory
from polya_cli import Network


def _example(nodes: int, steps: int, missing: float = 0.0) -> tuple[nx.Graph, Network, pd.DataFrame]:
    """Return a network, and draws from urns on it that have a memory of 3."""
    graph = nx.barabasi_albert_graph(nodes, 3, seed=1)
    network, random = polya_cli.read_network(graph, self_weight=4), np.random.default_rng(1)
    draws, weight = np.zeros((steps, nodes)), network.pooling.super_urns(np.ones(nodes))
    for step in range(steps):
        red = 0.1 + network.pooling.super_urns(draws[max(step - 3, 0) : step].sum(axis=0)) / weight
        draws[step] = random.random(nodes) < red / (0.5 + min(step, 3))
    draws[random.random(draws.shape) < missing] = np.nan
    return graph, polya_cli.read_network(graph), pd.DataFrame(draws, columns=network.labels).rename_axis("step")


def rows() -> Iterator[Row]:
    small, large = ((network, draws.to_numpy()) for _, network, draws in (_example(300, 1000), _example(3000, 1000)))
    short, long = best_times(lambda: polya_cli.fit(*small), lambda: polya_cli.fit(*large), rounds=2)
    yield about("Fitting ten times the data", long / short, 10, "times as long")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = os.environ.get("POLYA_DATA_DIR")
        for counts in [*Path(data).rglob("counts_flu_BYBW.txt")][:1] if data else []:
            line = (*POLYA, "fit", counts.with_name("neighbourhood_BYBW.txt"), counts, "--threshold", 1)
            seconds = min(time_and_memory(*line, "--out", folder / "flu")[0] for _ in range(2))
            yield about("`polya fit` on the influenza data, with validation and page", seconds, 5)

        for missing, what in ((0.0, "3,000 nodes × 1,000 steps"), (0.1, "the same with a tenth missing")):
            graph, _, draws = _example(3000, 1000, missing)
            nx.write_edgelist(graph, folder / "edges.txt", data=False)
            draws.to_csv(folder / "draws.csv", float_format="%g")
            seconds, peak = time_and_memory(*POLYA, "fit", folder / "edges.txt", folder / "draws.csv", "--out", folder)
            yield about(f"`polya fit` on {what}", seconds, 60)
            yield Row("Its memory", f"{peak / 1e6:.0f} MB", "under 1 GB", peak < 1e9)
