"""How time and memory grow with the nodes, the steps and the trials."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import POLYA, Row, about, time_and_memory

_BASE = {"nodes": 2000, "steps": 100, "trials": 2000}


def rows() -> Iterator[Row]:
    seconds, memory = min(_run(**_BASE) for _ in range(3))
    for key, value in _BASE.items():
        longer, larger = _run(**_BASE | {key: 10 * value})
        yield about(f"Ten times the {key}, from {value:,}: simulation time", longer / seconds, 10, "times")
        if key == "trials":
            measured = f"{larger / memory:.2f} times ({larger / 1e6:.0f} against {memory / 1e6:.0f} MB)"
            yield Row("Ten times the trials: peak memory", measured, "flat", larger / memory < 1.1)


def _run(nodes: int, **settings: Any) -> tuple[float, float]:
    network = {"generator": "barabasi-albert", "nodes": nodes, "m": 2}
    with tempfile.TemporaryDirectory() as name:
        spec, out = Path(name) / "spec.yaml", Path(name) / "out"
        spec.write_text(json.dumps({"network": network, "problem": "init", "policies": ["all-degree"], **settings}))
        _, memory = time_and_memory(*POLYA, "run", spec, "--out", out, "--quiet", "--no-plots")
        return json.loads((out / "manifest.json").read_text())["timings"]["simulation"], memory
