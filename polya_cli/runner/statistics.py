"""From one case's tallies and exact curves to the rows of the four tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from polya_cli.basics.arrays import Floats
from polya_cli.model.batch import EXPOSURE, SUSCEPTIBILITY, WASTED
from polya_cli.model.offers import Adaptive
from polya_cli.networks.network import Network
from polya_cli.runner.exact import Exact
from polya_cli.runner.setup.arms import Arm
from polya_cli.runner.trials.tally import Tally


class Measured(NamedTuple):
    arm: Arm
    tally: Tally | None
    exact: Exact | None

    @property
    def rates(self) -> Floats:
        if self.tally:
            return self.tally.infection_rate
        return self.exact.rates if self.exact else np.full(self.arm.process.steps, np.nan)

    @property
    def exposure(self) -> Floats:
        if self.tally:
            return self.tally.node_exposure
        return self.exact.exposure if self.exact else np.full(len(self.arm.amounts), np.nan)


def tables(network: Network, measured: list[Measured]) -> dict[str, pd.DataFrame]:
    labels = pd.array(network.labels, dtype=str)

    def by_node(column: str, values: list[Floats]) -> pd.DataFrame:
        parts = (
            pd.DataFrame({"policy": one.arm.label, "node": labels, column: numbers})
            for one, numbers in zip(measured, values, strict=True)
        )
        return pd.concat(parts, ignore_index=True)

    return {
        "curves": pd.concat(map(_curves, measured), ignore_index=True),
        "summary": _summary(measured),
        "allocations": by_node("amount", [one.arm.amounts for one in measured]),
        "nodes": by_node("exposure", [one.exposure for one in measured]),
    }


def _curves(one: Measured) -> pd.DataFrame:
    tally = one.tally
    return pd.DataFrame(
        {
            "policy": one.arm.label,
            "step": np.arange(1, one.arm.process.steps + 1),
            "infection_rate": tally.infection_rate if tally else np.nan,
            "infection_rate_se": tally.infection_rate_se if tally else np.nan,
            "exposure": tally.mean(EXPOSURE) if tally else np.nan,
            "susceptibility": tally.mean(SUSCEPTIBILITY) if tally else np.nan,
            "wasted": tally.mean(WASTED) if tally else np.nan,
            "exact_rate": one.exact.rates if one.exact else np.nan,
        }
    )


def _summary(measured: list[Measured]) -> pd.DataFrame:
    """Best first. Where the trials tie, the exact rates decide."""

    def rank(one: Measured) -> tuple[float, float]:
        return np.nan_to_num(one.rates[-1], nan=np.inf), one.exact.rates[-1] if one.exact else np.inf

    ranked = sorted(measured, key=rank)
    rows = pd.DataFrame([_summary_row(one, ranked[0]) for one in ranked])
    return rows.astype({"gap": float, "converged": "boolean"})


def _summary_row(one: Measured, best: Measured) -> dict[str, object]:
    arm, tally, gap, converged = one.arm, one.tally, one.arm.plan.gap, one.arm.converged
    rate_se = difference_se = 0.0 if one.exact else np.nan
    if tally and best.tally:
        differences = (tally.final_counts - best.tally.final_counts) / len(arm.amounts)
        difference_se = differences.std(ddof=1) / np.sqrt(len(differences)) if len(differences) > 1 else np.nan
        rate_se = tally.infection_rate_se[-1]
        converged = False if tally.stopped_short else converged
        if gap is not None and isinstance(arm.plan.offer, Adaptive):
            gap = tally.largest_gap
    return {
        "policy": arm.label,
        "final_rate": one.rates[-1],
        "final_rate_se": rate_se,
        "mean_rate": one.rates.mean(),
        "diff_to_best": one.rates[-1] - best.rates[-1],
        "diff_to_best_se": difference_se,
        "targets": np.count_nonzero(arm.amounts),
        "gap": gap,
        "converged": converged,
        "approximate": arm.approximate,
        "exact_final_rate": one.exact.rates[-1] if one.exact else np.nan,
    }
