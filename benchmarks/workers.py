"""What a second worker gains for a policy in plain Python, and what it costs a short run."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import POLYA, Row, best_times, command, speed_up, within

PLUGIN = '''
from polya_cli import policy

@policy("plain", adaptive=True)
def plain(state):
    """By the exposure of the most exposed neighbour."""
    starts, neighbours = state.network.indptr.tolist(), state.network.indices.tolist()
    exposure = state.exposure.tolist()
    scores = [max(exposure[other] for other in neighbours[start:end]) for start, end in zip(starts, starts[1:])]
    total = sum(scores)
    return [state.budget * score / total for score in scores]
'''


def rows() -> Iterator[Row]:
    what = "An adaptive plug-in in plain Python, 100 nodes, 100 steps"
    yield speed_up(f"{what}, 1,000 trials: the whole command, two workers against one", *_times(1000), 1.6)
    yield within(f"{what}, 16 trials: two workers against one", *_times(16), 1.1)


def _times(trials: int) -> tuple[float, float]:
    network = {"generator": "barabasi-albert", "nodes": 100, "m": 2}
    spec = {"network": network, "problem": "curing", "policies": ["plain"], "steps": 100, "trials": trials}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plain.py").write_text(PLUGIN)
        (folder / "spec.yaml").write_text(json.dumps(spec))
        line = *POLYA, "run", folder / "spec.yaml", "--plugin", folder / "plain.py", "--no-plots"

        def run(workers: int) -> None:
            # A new folder, or the trials would be reused.
            out = Path(tempfile.mkdtemp(dir=folder))
            command(*line, "--workers", workers, "--out", out)()
            curves.add((out / "curves.csv").read_bytes())

        curves: set[bytes] = set()
        two, one = best_times(lambda: run(2), lambda: run(1), rounds=3)
    if len(curves) > 1:
        raise RuntimeError("The curves depend on the number of workers.")
    return two, one
