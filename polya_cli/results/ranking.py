"""One case of a result as numbers: which rate ranks its policies, their order, and the intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import stand_in_line
from polya_cli.results.result import Result
from polya_cli.results.storage.resaved import REMEDY
from polya_cli.spec.experiment import case_title

# Rates that agree to this share of their size differ only by rounding.
ROUNDING = 1e-12


class Basis(NamedTuple):
    """The columns that hold one estimate of the rate: in the summary, and in the curves."""

    rate: str
    diff_se: str
    curve: str


EXACT = Basis("exact_final_rate", "exact_diff_se", "exact_rate")
EXPECTED = Basis("expected_rate", "expected_diff_se", "expected_rate")
COUNTED = Basis("final_rate", "diff_to_best_se", "infection_rate")


@dataclass(frozen=True, eq=False)
class Ranking:
    """One finished case of a result."""

    result: Result
    # Its entry in the manifest.
    facts: dict[str, Any]

    @property
    def title(self) -> str:
        return case_title(self.facts["values"])

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        for key, value in self.facts["values"].items():
            table = table[table[key] == value]
        return table

    @cached_property
    def _summary(self) -> pd.DataFrame:
        """In the spec's order, however the file has been sorted."""
        order = list(self.rows(self.result._compared)["policy"])
        return self.rows(self.result.summary).set_index("policy", drop=False).loc[order]

    @cached_property
    def basis(self) -> Basis:
        return EXACT if self._summary[EXACT.rate].notna().all() or not self.facts["trials"] else self.simulated

    @property
    def simulated(self) -> Basis:
        """Format 1 has only the counted rate."""
        return EXPECTED if EXPECTED.rate in self._summary and EXPECTED.curve in self.result.curves else COUNTED

    @property
    def replicates(self) -> int:
        return self.facts.get("replicates", 1)

    @property
    def is_exact(self) -> bool:
        """A mean of exact rates over replicates is not."""
        return self.basis is EXACT and self.replicates == 1

    @property
    def quantile(self) -> float:
        """Standard errors in half a 95% interval, from Student's t."""
        freedom = self.facts.get("degrees_of_freedom", self.facts["trials"] - 1)
        return float(stdtrit(freedom, 0.975)) if freedom > 0 else 0.0

    def margin(self, table: pd.DataFrame, error: str) -> pd.Series:
        """Half the 95% interval from that column of standard errors; 0 where there is none."""
        return (self.quantile * table[error]).fillna(0) if error in table else pd.Series(0.0, table.index)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Best first, with `rate` and `above` (the best) by the basis, and their `margin` and `above_margin`."""
        rows, basis = self._summary, self.basis
        rate = rows[basis.rate]
        measures = {
            "margin": self.margin(rows, f"{basis.rate}_se"),
            "above": rate - rate.min(),
            "above_margin": self.margin(rows, basis.diff_se),
        }
        cleaned = {name: values.mask(values <= ROUNDING * rate, 0.0) for name, values in measures.items()}
        order = ["above"] if basis is EXACT else ["above", EXACT.rate]
        return rows.assign(rate=rate, **cleaned).sort_values(order, kind="stable")

    @cached_property
    def curves(self) -> dict[str, pd.DataFrame]:
        """By policy, best first."""
        by_policy = dict(iter(self.rows(self.result.curves).groupby("policy")))
        return {policy: by_policy[policy].sort_values("step") for policy in self.summary["policy"]}

    @property
    def best(self) -> str:
        return self.summary["policy"].iloc[0]

    def table_of(self, name: str) -> pd.DataFrame | None:
        """This case's rows of one of the result's tables. An error if that was stored and cannot be read."""
        if name in self.result._unread:
            raise InputError(self.result._unread[name])
        table = getattr(self.result, name)
        return None if table is None else self.rows(table)

    def by_node(self, name: str, policy: str, labels: pd.Series) -> pd.DataFrame:
        """A policy's rows of a table of nodes, in the order of `labels`."""
        table = self.table_of(name)
        assert table is not None
        rows = table[table["policy"] == policy]
        if len(rows) == len(labels) and (rows["node"].array == labels.array).all():
            return rows
        faults = {"two rows": rows["node"][rows["node"].duplicated()], "no row": labels[~labels.isin(rows["node"])]}
        for fault, nodes in faults.items():
            if len(nodes):
                raise InputError(f"The table of {name} has {fault} for node '{nodes.iloc[0]}' under {policy}. {REMEDY}")
        return rows.set_index("node", drop=False).loc[labels]

    def paired_margin(self, one: str, other: str) -> float:
        """Of the difference between two policies. Without the trials to pair them by, it errs on the wide side."""
        trials = self.result.trials
        if trials is None or self.basis is not EXPECTED or not self.quantile:
            return float(self.summary.loc[[one, other], "above_margin"].sum())
        rows = self.rows(trials)
        unit = "replicate" if self.replicates > 1 else "trial"
        means = rows[rows["policy"].isin([one, other])].groupby(["policy", unit])["expected_rate"].mean()
        return float(np.nan_to_num(self.quantile * (means[one] - means[other]).sem()))


def rankings(result: Result) -> list[Ranking]:
    return [Ranking(result, case) for case in result.manifest["cases"] if not case["failure"]]


def stand_in_warning(result: Result) -> str | None:
    names = {case["dataset"] for case in result.manifest["cases"] if case["stand_in"]}
    return "; ".join(map(stand_in_line, sorted(names))) or None
