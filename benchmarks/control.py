"""What the control variate gains, and what it costs. Its memory is measured in million.py."""

from functools import partial
from typing import Any

import polya_cli
from benchmarks.timing import Row, Rows, benchmark, best_times, process_of, shipped, speed_up, trial_cost, trials_of
from polya_cli.model.control_variate import PILOT_TRIALS
from polya_cli.simulation.tasks import TrialJob
from polya_cli.simulation.trials import PilotJob

# One policy of each kind, and its trials. Those that solve at every step get fewer.
KINDS: dict[str, tuple[Any, int]] = {
    "`uniform`": ("uniform", 1024),
    "`inner-uniform`": ("inner-uniform", 1024),
    "`inner-central`": ("inner-central", 1024),
    "`ranked`, the top 100 by degree": ({"policy": "ranked", "top": 100}, 1024),
    "`random`, drawn at each step": ({"policy": "random", "redraw": "step"}, 256),
    "the formula `degree * exposure ** 2`": ({"policy": "formula", "score": "degree * exposure ** 2"}, 1024),
    "`horizon`": ("horizon", 1024),
    "`tuned`": ("tuned", 1024),
    "`gradient`": ("gradient", 96),
}


@benchmark
def precision() -> Rows:
    policies = ["inner-central", "inner-uniform"]
    spec = {"network": shipped("facebook"), "problem": "curing", "policies": policies, "precision": 1e-4}

    needed: dict[bool, int] = {}

    def run(control_variate: bool) -> None:
        result = polya_cli.run(spec | {"control_variate": control_variate, "trials": 1_000_000})
        needed[control_variate] = int(result.summary["trials"].iloc[0])

    ours, baseline = best_times(partial(run, True), partial(run, False), rounds=4)
    what = "`inner-central` against `inner-uniform` to a paired ± 0.0001, with it against without: curing, Facebook"
    row = speed_up(what, ours, baseline, 10)
    yield row._replace(measured=f"{row.measured}, {needed[True]:,} against {needed[False]:,} trials")


@benchmark
def policies() -> Rows:
    for what, (policy, trials) in KINDS.items():
        yield _gain(f"{what}, Facebook", "facebook", policy, trials)
    yield _gain("`equilibrium`, the sparse graph", "ba_sparse", "equilibrium", 32)


@benchmark
def cost() -> Rows:
    facebook = shipped("facebook")
    for problem, policy in (("init", "inner-central"), ("curing", "inner-central"), ("curing", "inner-uniform")):
        process = process_of(facebook, problem, policy)
        tables = PilotJob(TrialJob(facebook, process, 1)).run(PILOT_TRIALS, lambda: None)
        calls = trials_of(facebook, process, 128, control=tables), trials_of(facebook, process, 128)
        yield trial_cost(f"A trial with the control variate against without: {problem}, `{policy}`", *calls, 128, 1.3)


def _gain(what: str, name: str, policy: Any, trials: int) -> Row:
    """The plain and the adjusted rate come from the same trials."""
    network = shipped(name)
    process = process_of(network, "curing", policy)
    tables = PilotJob(TrialJob(network, process, 1)).run(PILOT_TRIALS, lambda: None)
    rates = trials_of(network, process, trials, control=tables)().sums.rows
    plain, adjusted = rates["expected"].var(), rates["adjusted"].var()
    return Row(
        f"The fall in the variance: {what}",
        f"{plain / adjusted:,.1f}×" if plain < 1e6 * adjusted else "no noise is left",
    )
