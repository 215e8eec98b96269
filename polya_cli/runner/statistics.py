"""Curves that need no trials: exact ones, mean-field ones, and the SIS epidemic's.

When to stop early. The looks are fixed in advance, so where a run stops follows from its seed alone.

What one policy gave in one replicate, without the process and the sums that it came from.

From each policy's samples, one for each replicate, to the rows of the tables.

Errors come from the spread between trials, or with replicates from the spread between those, which holds both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polya_cli.model.batch import EXPOSURE, SUSCEPTIBILITY, UNIT, WASTED
from polya_cli.model.expectation import Expectation
from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.model.process import BLACK, Process
from polya_cli.model.sis import sis_curve
from polya_cli.network.network import Network
from polya_cli.runner.planning import Arm
from polya_cli.simulation.tasks import SHOWN_TRIALS, TRIAL
from polya_cli.simulation.trials import Account
from polya_cli.spec.schema import Sis
from polya_cli.utils.arrays import Floats

# Where the urns are drawn for each trial, the SIS curve is the mean over this many trials' starts.
_SIS_STARTS = 32


class Exact(NamedTuple):
    rates: Floats
    # Each node's, after the last step.
    exposure: Floats


class Predictions(NamedTuple):
    exact: Exact | None
    # Only where the offers are fixed and there is no exact curve.
    mean_field: Floats | None
    sis: Floats | None


def exact_curve(network: Network, process: Process) -> Exact | None:
    return None if process.equal_delta is None else _recursion(network, process)


def predictions(network: Network, process: Process, sis: Sis | None) -> Predictions:
    recursion, epidemic = _recursion(network, process), None
    if sis:
        starts = [process.of_trial(trial) for trial in range(_SIS_STARTS if any(process.fillings) else 1)]
        epidemic = np.mean([_sis(network, start, sis) for start in starts], axis=0)
    if process.equal_delta is None:
        return Predictions(None, recursion and recursion.rates, epidemic)
    return Predictions(recursion, None, epidemic)


def _sis(network: Network, process: Process, sis: Sis) -> Floats:
    red, black = map(network.pooling.super_urns, process.initial)
    return sis_curve(network.influence, red / (red + black), sis.beta, sis.recovery, process.steps)


def _recursion(network: Network, process: Process) -> Exact | None:
    red, black = process.offers
    if any(process.fillings) or not (isinstance(red, Fixed) and isinstance(black, Fixed)):
        return None
    offers = red.amounts, black.amounts
    expectation = Expectation(network.pooling, process.initial, offers, process.window, process.schedule)
    return Exact(*expectation.curve(process.steps))


# Fewer than these say too little about the spread to stop on.
FEWEST_TRIALS, FEWEST_REPLICATES = 64, 10
_GROWTH = 1.25


def looks(fewest: int, most: int, granule: int = 1) -> list[int]:
    counts = [min(fewest, most)]
    while counts[-1] < most:
        counts.append(min(math.ceil(counts[-1] * _GROWTH / granule) * granule, most))
    return counts


def standard_error(values: Floats) -> Floats:
    """Of the mean over the first axis. NaN for a single value, which says nothing of the spread."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    # Less the first, so that equal values give exactly 0.
    return (values - values[0]).std(axis=0, ddof=1) / np.sqrt(len(values))


def widest_interval(rates: list[Floats]) -> float:
    """The largest half-width among the 95% intervals of all paired differences, or that of a lone policy's rate."""
    from scipy.special import stdtrit

    compared = [one - other for one, other in combinations(rates, 2)] or rates
    return float(max(standard_error(values) for values in compared) * stdtrit(len(rates[0]) - 1, 0.975))


CURVES = (
    *("infection_rate", "infection_rate_se", "exposure", "susceptibility", "wasted", "exact_rate"),
    *("expected_rate", "expected_rate_se", "spent", "mean_field_rate", "sis_rate"),
)
# Less than this share of an allocation is what rounding left behind, and makes no node a target.
_SPECK = 1e-9


class Sample(NamedTuple):
    nodes: int
    # Each of CURVES, as NaN where there is none.
    curves: dict[str, Floats]
    # TRIAL rows.
    trials: NDArray[Any]
    # What the summary says of the plan.
    verdict: dict[str, Any]

    @property
    def expected(self) -> Floats:
        return self.trials["expected"] / UNIT


class ByNode(NamedTuple):
    amounts: Floats
    exposure: Floats
    # (2, nodes): the mean offer at an early and a late step. None for init.
    spending: Floats | None


def sample_of(arm: Arm, account: Account | None, predicted: Predictions) -> Sample:
    process, plan, offer = arm.process, arm.plan, arm.process.offers[BLACK]
    known = {
        "exact_rate": predicted.exact and predicted.exact.rates,
        "mean_field_rate": predicted.mean_field,
        "sis_rate": predicted.sis,
        "spent": None if isinstance(offer, Adaptive) else offer.budget * process.efforts[BLACK],
    }
    gap, converged, trials = plan.gap, arm.converged, np.zeros(0, TRIAL)
    if account:
        tally, trials = account.tally, account.tally.rows
        known |= {
            "infection_rate": tally.infection_rate,
            "infection_rate_se": tally.infection_rate_se,
            "exposure": tally.mean(EXPOSURE),
            "susceptibility": tally.mean(SUSCEPTIBILITY),
            "wasted": tally.mean(WASTED),
            "expected_rate": tally.expected_rate,
            "expected_rate_se": tally.expected_rate_se,
        }
        if isinstance(offer, Adaptive):
            known["spent"] = tally.spent * account.job.scale
        converged = False if tally.stopped_short else converged
        if gap is not None and isinstance(plan.offer, Adaptive):
            gap = tally.largest_gap
    verdict = {
        "targets": np.count_nonzero(arm.amounts > _SPECK * arm.amounts.sum()),
        "gap": gap,
        "converged": converged,
        "approximate": arm.approximate,
        "lower_bound": plan.lower_bound,
        "rounding_cost": plan.rounding_cost,
        "ball_worth": plan.ball_worth,
    }
    nothing = np.full(process.steps, np.nan)
    curves = {name: nothing if (curve := known.get(name)) is None else curve for name in CURVES}
    return Sample(len(arm.amounts), curves, trials, verdict)


def by_node(arm: Arm, account: Account | None, predicted: Predictions) -> ByNode:
    if account is None:
        exposure = predicted.exact.exposure if predicted.exact else np.full(len(arm.amounts), np.nan)
        return ByNode(arm.amounts, exposure, None)
    job, tally = account.job, account.tally
    spending = np.asarray(tally.offers) * (job.scale / (UNIT * min(tally.count, SHOWN_TRIALS))) if job.shown else None
    return ByNode(arm.amounts, tally.node_exposure, spending)


@dataclass(frozen=True, eq=False)
class Pool:
    label: str
    samples: list[Sample]

    @property
    def is_replicated(self) -> bool:
        return len(self.samples) > 1

    @cached_property
    def trials(self) -> int:
        return sum(len(sample.trials) for sample in self.samples)

    @cached_property
    def curves(self) -> dict[str, Floats]:
        if not self.is_replicated:
            return self.samples[0].curves
        stacked = {name: np.array([sample.curves[name] for sample in self.samples]) for name in CURVES}
        errors = {
            f"{name}_se": standard_error(stacked[name]) for name in ("infection_rate", "expected_rate", "exact_rate")
        }
        # Less the first, so that what is the same in every replicate stays so to the last digit.
        return {name: values[0] + (values - values[0]).mean(axis=0) for name, values in stacked.items()} | errors

    def measured(self, curve: str) -> str:
        """With no trials, the exact curve stands in for a simulated one."""
        return curve if self.trials else "exact_rate"

    def last(self, curve: str) -> float:
        return float(self.curves[self.measured(curve)][-1])

    def last_se(self, curve: str) -> float:
        errors = self.curves.get(f"{self.measured(curve)}_se")
        return self.last(curve) * 0 if errors is None else float(errors[-1])

    def finals(self, curve: str) -> Floats:
        """Each replicate's."""
        return np.array([sample.curves[self.measured(curve)][-1] for sample in self.samples])

    def paired_se(self, other: "Pool", curve: str) -> float:
        if self.is_replicated:
            return float(standard_error(self.finals(curve) - other.finals(curve)))
        (own,), (rival,) = self.samples, other.samples
        if self.trials < 2:
            return np.nan if self.trials else self.last(curve) * 0
        if curve == "expected_rate":
            return float(standard_error(own.expected - rival.expected))
        differences = (own.trials["final"] - rival.trials["final"]) / own.nodes
        return float(differences.std(ddof=1) / np.sqrt(self.trials))


def tables(network: Network, pools: list[Pool], nodes: list[ByNode]) -> dict[str, pd.DataFrame]:
    labels = pd.array(network.labels, dtype=str)

    def stacked(columns: list[dict[str, Any]]) -> pd.DataFrame:
        parts = (pd.DataFrame({"policy": pool.label} | one) for pool, one in zip(pools, columns, strict=True))
        return pd.concat(parts, ignore_index=True)

    steps = np.arange(1, len(pools[0].curves["spent"]) + 1)
    frames = {
        "curves": stacked([{"step": steps} | pool.curves for pool in pools]),
        "summary": _summary(pools),
        "allocations": stacked([{"node": labels, "amount": one.amounts} for one in nodes]),
        "nodes": stacked([{"node": labels, "exposure": one.exposure} for one in nodes]),
        "trials": stacked([_trials(pool, len(steps)) for pool in pools]).astype({"policy": str}),
    }
    if spending := [one.spending for one in nodes if one.spending is not None]:
        frames["spending"] = stacked([{"node": labels, "early": early, "late": late} for early, late in spending])
    return frames


def _trials(pool: Pool, steps: int) -> dict[str, Any]:
    columns = {
        "trial": np.arange(pool.trials),
        "final_rate": np.concatenate([one.trials["final"] / one.nodes for one in pool.samples]),
        "expected_rate": np.concatenate([one.expected for one in pool.samples]),
        "mean_rate": np.concatenate([one.trials["total"] / (one.nodes * steps) for one in pool.samples]),
    }
    replicate = np.repeat(np.arange(len(pool.samples)), len(pool.samples[0].trials))
    return columns | ({"replicate": replicate} if pool.is_replicated else {})


def _summary(pools: list[Pool]) -> pd.DataFrame:
    """By `final_rate`, as scripts have come to expect. `rank` holds the sharper order."""

    def order(curve: str) -> Callable[[Pool], tuple[float, ...]]:
        # Where the trials tie, the exact rates decide.
        return lambda pool: tuple(np.nan_to_num([pool.last(curve), pool.last("exact_rate")], nan=np.inf))

    best = {curve: min(pools, key=order(curve)) for curve in ("infection_rate", "expected_rate", "exact_rate")}
    rows = pd.DataFrame([_summary_row(pool, best) for pool in sorted(pools, key=order("infection_rate"))])
    ranked_by = "exact_final_rate" if rows["exact_final_rate"].notna().all() else "expected_rate"
    rows["rank"] = rows[ranked_by].round(12).rank(method="min", na_option="bottom").astype(int)
    numbers = dict.fromkeys(("gap", "lower_bound", "rounding_cost", "ball_worth"), float)
    return rows.astype(numbers | {"converged": "boolean"})


def _summary_row(pool: Pool, best: dict[str, Pool]) -> dict[str, object]:
    def verdicts(name: str) -> list[Any]:
        return [sample.verdict[name] for sample in pool.samples if sample.verdict[name] is not None]

    row = {
        "policy": pool.label,
        "final_rate": pool.last("infection_rate"),
        "final_rate_se": pool.last_se("infection_rate"),
        "mean_rate": pool.curves[pool.measured("infection_rate")].mean(),
        "diff_to_best": pool.last("infection_rate") - best["infection_rate"].last("infection_rate"),
        "diff_to_best_se": pool.paired_se(best["infection_rate"], "infection_rate"),
        "targets": verdicts("targets")[0],
        "gap": max(verdicts("gap"), default=None),
        "converged": all(verdicts("converged")) if verdicts("converged") else None,
        "approximate": any(verdicts("approximate")),
        "exact_final_rate": pool.last("exact_rate"),
        "expected_rate": pool.last("expected_rate"),
        "expected_rate_se": pool.last_se("expected_rate"),
        "expected_diff": pool.last("expected_rate") - best["expected_rate"].last("expected_rate"),
        "expected_diff_se": pool.paired_se(best["expected_rate"], "expected_rate"),
        "trials": pool.trials,
    }
    for name in ("lower_bound", "rounding_cost", "ball_worth"):
        row[name] = np.mean(verdicts(name)) if len(verdicts(name)) == len(pool.samples) else None
    if pool.is_replicated:
        row["exact_final_rate_se"] = pool.last_se("exact_rate")
        row["exact_diff_se"] = pool.paired_se(best["exact_rate"], "exact_rate")
    return row
