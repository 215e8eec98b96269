"""What a result says: each case's ranking with its intervals, and the finding in a sentence."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from polya_cli.basics.wording import counted, stand_in_line
from polya_cli.results.result import Result
from polya_cli.spec.experiment import case_title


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
    def summary(self) -> pd.DataFrame:
        """Best first."""
        return self.rows(self.result.summary)

    @cached_property
    def curves(self) -> dict[str, pd.DataFrame]:
        """By policy, best first."""
        by_policy = dict(iter(self.rows(self.result.curves).groupby("policy")))
        return {policy: by_policy[policy] for policy in self.summary["policy"]}

    @property
    def quantile(self) -> float:
        """Standard errors in half a 95% interval, from Student's t."""
        return float(stdtrit(self.facts["trials"] - 1, 0.975)) if self.facts["trials"] > 1 else 0.0

    @property
    def setting(self) -> str:
        network, trials = self.facts["network"], self.facts["trials"]
        sample = counted(trials, "trial") if trials else "exact curves"
        sizes = counted(network["nodes"], "node"), counted(network["edges"], "edge")
        return ", ".join([self.facts["problem"], *sizes, sample])

    def table(self) -> list[dict[str, str]]:
        """The ranked table as text, for the terminal and the page. Columns with nothing to say are left out."""
        rows = [
            {
                "policy": row.policy,
                "final rate": self._with_interval(row.final_rate, row.final_rate_se),
                "above best": self._with_interval(row.diff_to_best, row.diff_to_best_se) if place else "",
                "exact": ""
                if np.isnan(row.exact_final_rate) or not self.facts["trials"]
                else self.rate(row.exact_final_rate),
                "targets": f"{row.targets:,}",
                "note": _note(row),
            }
            for place, row in enumerate(self.summary.itertuples())
        ]
        return [{column: text for column, text in row.items() if any(other[column] for other in rows)} for row in rows]

    def _with_interval(self, value: float, error: float) -> str:
        if np.isnan(value):
            return "none"
        return f"{self.rate(value)} ± {self.rate(self.quantile * error)}" if self.quantile else self.rate(value)

    def rate(self, value: float) -> str:
        """Four decimals, unless they would show next to nothing of any policy."""
        return f"{value:.1e}" if value and self.summary["final_rate"].max() < 1e-3 else f"{value:.4f}"

    def finding(self) -> str:
        best, *others = self.summary.dropna(subset="final_rate").itertuples()
        rate = f"{self.rate(best.final_rate)} at step {self.facts['steps']}"
        if not others:
            return f"Under {best.policy} the infection rate is {rate}."
        gain, margin = others[0].diff_to_best, self.quantile * others[0].diff_to_best_se
        if tied := [other.policy for other in others if other.diff_to_best == 0]:
            who = f"{', '.join([best.policy, *tied[:-1]])} and {tied[-1]}"
            return f"{who} tie for the lowest infection rate, {rate}."
        lead = f"{best.policy} has the lowest infection rate, {rate}, which is {gain:.2g} below {others[0].policy}"
        if not self.quantile:
            return lead + ("; one trial gives no interval." if self.facts["trials"] else "; both are exact.")
        verdict = "separates" if gain > margin else "does not separate"
        return f"{lead}; the paired 95% interval (± {margin:.2g}) {verdict} the two."


def _note(row: Any) -> str:
    notes = ["approximate"] * bool(row.approximate) + ["not converged"] * (
        not pd.isna(row.converged) and not row.converged
    )
    return ", ".join(notes)


def rankings(result: Result) -> list[Ranking]:
    return [Ranking(result, case) for case in result.manifest["cases"] if not case["failure"]]


def finding(cases: list[Ranking]) -> str:
    if not cases[0].result.manifest["sweep"]:
        return cases[0].finding()
    winner, wins = Counter(case.summary["policy"].iloc[0] for case in cases).most_common(1)[0]
    leads = [
        (case.summary["diff_to_best"].iloc[1], case.quantile * case.summary["diff_to_best_se"].iloc[1])
        for case in cases
        if case.summary["policy"].iloc[0] == winner and case.summary["final_rate"].count() > 1
    ]
    sentence = f"{winner} has the lowest final infection rate in {wins} of {counted(len(cases), 'case')}"
    if not leads:
        return f"{sentence}."
    gains, clear = [gain for gain, _ in leads], sum(gain > margin for gain, margin in leads)
    return (
        f"{sentence}, by {min(gains):.2g} to {max(gains):.2g}; "
        f"the paired 95% interval separates it from the next in {clear} of them."
    )


def stand_in_warning(result: Result) -> str | None:
    names = {case["dataset"] for case in result.manifest["cases"] if case["stand_in"]}
    return "; ".join(map(stand_in_line, sorted(names))) or None
