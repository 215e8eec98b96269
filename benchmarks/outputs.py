"""What drawing and recording add to a run's memory, and the page's size."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import CONFIGS, POLYA, Row, command, facebook_name, time_and_memory

_HARD_TO_DRAW = ((632, 199_396), (1_000, 50_000), (8_000, 199_000))


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def peak(spec: dict[str, Any], *flags: str) -> float:
            shutil.rmtree(folder / "out", ignore_errors=True)
            (folder / "spec.yaml").write_text(json.dumps({"problem": "curing", "policies": ["all-degree"]} | spec))
            return time_and_memory(*POLYA, "run", folder / "spec.yaml", "--out", folder / "out", "-q", *flags)[1] / 1e6

        added = []
        for nodes, edges in _HARD_TO_DRAW:
            spec = {"network": {"generator": "erdos-renyi", "nodes": nodes, "edges": edges}, "trials": 2, "steps": 5}
            # In this order, any compiling is counted against the drawing.
            added.append(peak(spec) - peak(spec, "--no-plots"))
        yield Row(
            "Memory that drawing adds, on three dense networks", f"{max(added):.0f} MB", "300 MB", max(added) < 300
        )

        recorded = {"network": {"generator": "path", "nodes": 10}, "steps": 500, "record": ["trial_curves"]}
        few, many = (peak(recorded | {"trials": trials}, "--no-plots") for trials in (4_000, 40_000))
        measured = f"{many / few:.2f}× ({many:.0f} against {few:.0f} MB)"
        yield Row("Memory of recording 20 million rows, against 2 million", measured, "within 1.25×", many < 1.25 * few)

        line = ("run", CONFIGS / "facebook_init.yaml", "--set", "record=[node_curves]", "--out", folder / "page")
        command(*POLYA, *line)()
        size = (folder / "page" / "report.html").stat().st_size / 1e6
        yield Row(f"The page for {facebook_name()}, with `node_curves`", f"{size:.2f} MB", "under 2 MB", size < 2)
