"""How time and memory grow with the nodes, the steps and the trials."""

from typing import Any

from benchmarks.timing import Rows, about, benchmark, run_spec, scratch, within

_BASE = {"nodes": 2000, "steps": 100, "trials": 2000}


@benchmark
def trials() -> Rows:
    seconds, memory = min(_run(**_BASE) for _ in range(3))
    for key, value in _BASE.items():
        longer, larger = _run(**_BASE | {key: 10 * value})
        yield about(f"Ten times the {key}, from {value:,}: simulation time", longer / seconds, 10, "times")
        if key == "trials":
            yield within("Ten times the trials: peak memory", larger / 1e6, memory / 1e6, 1.1, "MB")


def _run(nodes: int, **settings: Any) -> tuple[float, float]:
    network = {"generator": "barabasi-albert", "nodes": nodes, "m": 2}
    with scratch() as folder:
        run = run_spec(
            folder, {"network": network, "problem": "init", "policies": ["all-degree"], **settings}, "--no-plots"
        )
    return run.timings["simulation"], run.peak_bytes
