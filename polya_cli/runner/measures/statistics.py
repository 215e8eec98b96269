"""From each policy's samples, one for each replicate, to the rows of the tables.

Errors come from the spread between trials, or with replicates from the spread between those, which holds both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from polya_cli.basics.arrays import Floats
from polya_cli.networks.network import Network
from polya_cli.runner.measures.precision import standard_error
from polya_cli.runner.measures.samples import CURVES, ByNode, Sample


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
