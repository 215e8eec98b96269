"""What a second worker gains, and what it costs a short run."""

import polya_cli
from benchmarks.timing import CONFIGS, Rows, benchmark, run_spec, scratch, speed_up, within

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


@benchmark
def built_in() -> Rows:
    times = _simulation_times("facebook", ["inner-central", "layered-central"], 3000, rounds=6)
    yield speed_up("Two workers against one: curing heuristics, Facebook", *times, 1.8)
    times = _simulation_times("ba_sparse", ["gradient"], 256, rounds=4)
    yield speed_up("Two workers against one: `gradient` curing, the sparse graph", *times, 1.7)


@benchmark
def plug_in() -> Rows:
    what = "Two workers against one: a whole run of a plug-in in plain Python, 100 nodes"
    yield speed_up(f"{what}, 1,000 trials", *_plug_in_times(1000, rounds=2), 1.6)
    yield within(f"{what}, 16 trials", *_plug_in_times(16, rounds=3), 1.1)


def _simulation_times(network: str, policies: list[str], trials: int, rounds: int) -> tuple[float, float]:
    def seconds(workers: int) -> float:
        settings = {"policies": policies, "trials": trials, "control_variate": False}
        result = polya_cli.run(CONFIGS / f"{network}_curing.yaml", overrides=settings, workers=workers)
        return result.manifest["timings"]["simulation"]

    two, one = map(min, zip(*((seconds(2), seconds(1)) for _ in range(rounds)), strict=True))
    return two, one


def _plug_in_times(trials: int, rounds: int) -> tuple[float, float]:
    network = {"generator": "barabasi-albert", "nodes": 100, "m": 2}
    spec = {"network": network, "problem": "curing", "policies": ["plain"], "steps": 100, "trials": trials}
    with scratch() as folder:
        (folder / "plain.py").write_text(PLUGIN)
        flags = "--plugin", folder / "plain.py", "--no-plots", "--workers"
        runs = [run_spec(folder, spec, *flags, workers) for workers in (2, 1) * rounds]
        if len({(run.folder / "curves.csv").read_bytes() for run in runs}) > 1:
            raise RuntimeError("The curves depend on the number of workers.")
    return min(run.seconds for run in runs[::2]), min(run.seconds for run in runs[1::2])
