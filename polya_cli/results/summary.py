"""One case of a result as numbers: which rate ranks its policies, their order, and the intervals.

A case's setting and its ranked table as text, for the terminal and the page.

Who comes first, and how sure that is: as a verdict, and in a sentence.

How widely a case's trials end.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from polya_cli.errors import InputError
from polya_cli.results.result import Result
from polya_cli.results.tables import REMEDY
from polya_cli.spec.schema import case_title
from polya_cli.utils.arrays import Floats
from polya_cli.utils.text import counted, listed, stand_in_line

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


Rows = list[dict[str, str]]


def rate_text(value: float) -> str:
    """Four decimals, unless they would show next to nothing."""
    return f"{value:.1e}" if 0 < abs(value) < 1e-4 else f"{value:.4f}"


def with_interval(value: float, margin: float) -> str:
    if np.isnan(value):
        return "none"
    return f"{rate_text(value)} ± {rate_text(margin)}" if margin else rate_text(value)


def setting(case: Ranking) -> str:
    facts, network = case.facts, case.facts["network"]
    kinds = [kind for kind in ("weighted", "directed") if network.get(kind)]
    sizes = [counted(network["nodes"], "node"), counted(network["edges"], "edge"), *kinds]
    sample = counted(facts["trials"], "trial") if facts["trials"] else "exact curves"
    sample += f" in {case.replicates:,} replicates" if case.replicates > 1 else ""
    limits = facts.get("limits") or {}
    within = {
        f"at most {counted(limits.get('sites') or 0, 'site')}": limits.get("sites"),
        "capped": limits.get("cap"),
        "whole balls": limits.get("whole"),
    }
    return ", ".join([facts["problem"], *sizes, *(words for words, holds in within.items() if holds), sample])


def ranked_table(case: Ranking) -> Rows:
    """Beside the rate that ranks stands the other one, exact or simulated, where there is one."""
    summary, simulated = case.summary, case.simulated.rate
    by_exact, noise = case.basis is EXACT, case.margin(summary, f"{simulated}_se")
    rows = [
        {
            "policy": policy,
            "exact rate" if case.is_exact else "final rate": with_interval(row["rate"], row["margin"]),
            "above best": with_interval(row["above"], row["above_margin"]) if policy != case.best else "",
            "simulated": with_interval(row[simulated], noise[policy]) if by_exact and case.facts["trials"] else "",
            "exact": "" if by_exact or np.isnan(row[EXACT.rate]) else rate_text(row[EXACT.rate]),
            "targets": f"{row['targets']:,}",
            "note": ", ".join(notes(case, policy)),
        }
        for policy, row in summary.iterrows()
    ]
    return without_empty_columns(rows)


def notes(case: Ranking, policy: str) -> list[str]:
    row: Any = case.summary.loc[policy]
    flags = {
        "blind": policy in case.facts.get("blind", {}),
        "approximate": row["approximate"],
        "not converged": not pd.isna(row["converged"]) and not row["converged"],
    }
    return [note for note, holds in flags.items() if holds]


def without_empty_columns(rows: Rows) -> Rows:
    used = {column for row in rows for column, text in row.items() if text}
    return [{column: text for column, text in row.items() if column in used} for row in rows]


class Lead(NamedTuple):
    """Of a policy that is lower than all the others, over the next."""

    policy: str
    next: str
    gain: float
    # Half the paired 95% interval; 0 if there is none.
    margin: float

    @property
    def is_separated(self) -> bool:
        return 0 < self.margin < self.gain


def lead_of(case: Ranking) -> Lead | None:
    """None if the lowest rate is shared, or if there is only one."""
    best, *others = case.summary.dropna(subset="rate").itertuples()
    if not (others and others[0].above):
        return None
    return Lead(best.policy, others[0].policy, others[0].above, others[0].above_margin)


def case_finding(case: Ranking) -> str:
    rated = case.summary.dropna(subset="rate")
    rate = f"{rate_text(rated['rate'].iloc[0])} at step {case.facts['steps']}"
    if len(rated) == 1:
        alone = "; no other policy has a rate to compare" if len(case.summary) > 1 else ""
        return f"Under {case.best} the infection rate is {rate}{alone}."
    if (lead := lead_of(case)) is None:
        return _shared(case, rate)
    claim = f"{lead.policy} has the lowest infection rate, {rate}, which is {lead.gain:.2g} below {lead.next}"
    if not lead.margin:
        return f"{claim}; {_why_no_interval(case)}."
    gain, margin = _told_apart(lead.gain, lead.margin)
    claim = f"{lead.policy} has the lowest infection rate, {rate}, which is {gain} below {lead.next}"
    if not lead.is_separated:
        return f"{claim}; the paired 95% interval (± {margin}) does not separate the two."
    close = [row.policy for row in rated.iloc[2:].itertuples() if row.above <= row.above_margin]
    but = f", but not {lead.policy} from {listed(close, 'or')}" if close else ""
    return f"{claim}; the paired 95% interval (± {margin}) separates the two{but}."


def _shared(case: Ranking, rate: str) -> str:
    """Equal estimates are a tie only if nothing shows a difference."""
    level = case.summary[case.summary["above"] == 0]
    who, exact = listed(list(level["policy"])), level["exact_final_rate"].dropna()
    if case.is_exact:
        return f"{who} tie for the lowest infection rate, {rate}; the rates are exact."
    if case.quantile and not level["above_margin"].any() and not exact.max() - exact.min() > ROUNDING * exact.max():
        return f"{who} tie for the lowest infection rate, {rate}, in every {_unit(case)}."
    return f"{who} have the same estimate, {rate}, and none is lower; more {_unit(case)}s may tell them apart."


def _why_no_interval(case: Ranking) -> str:
    if case.is_exact:
        return "both are exact"
    if not case.quantile:
        return "one trial gives no interval"
    return f"the difference was the same in every {_unit(case)}, which gives no interval"


def _unit(case: Ranking) -> str:
    return "replicate" if case.replicates > 1 else "trial"


def _told_apart(gain: float, margin: float) -> tuple[str, str]:
    """With as many digits as it takes to see which is larger."""
    digits = next((digits for digits in range(2, 17) if f"{gain:.{digits}g}" != f"{margin:.{digits}g}"), 2)
    return f"{gain:.{digits}g}", f"{margin:.{digits}g}"


def finding(cases: list[Ranking]) -> str:
    if not cases[0].result.manifest["sweep"]:
        return case_finding(cases[0])
    contests = [case for case in cases if case.summary["rate"].count() > 1]
    if not contests:
        names, rates = {case.best for case in cases}, [case.summary["rate"].iloc[0] for case in cases]
        subject = f"Under {names.pop()} the" if len(names) == 1 else "No case compares two policies. The"
        span = _span(rate_text(min(rates)), rate_text(max(rates)))
        return f"{subject} final infection rate is {span} over {counted(len(cases), 'case')}."
    leads = [(case, lead) for case in contests if (lead := lead_of(case))]
    among = counted(len(contests), "case") + (" with a comparison" if len(contests) < len(cases) else "")
    if not leads:
        return f"No policy is lower than all the others in any of {among}."
    wins = Counter(lead.policy for _, lead in leads)
    winners = [policy for policy, count in wins.items() if count == max(wins.values())]
    claim = f"the lowest final infection rate in {wins[winners[0]]} of {among}"
    shared = f" In {counted(len(contests) - len(leads), 'case')} the lowest is shared." * (len(leads) < len(contests))
    if len(winners) > 1:
        return f"{listed(winners)} each have {claim}.{shared}"
    won = [(case, lead) for case, lead in leads if lead.policy == winners[0]]
    gains = [lead.gain for _, lead in won]
    return f"{winners[0]} has {claim}, by {_span(f'{min(gains):.2g}', f'{max(gains):.2g}')}; {_sureness(won)}.{shared}"


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def _sureness(won: list[tuple[Ranking, Lead]]) -> str:
    exact, measured = sum(case.is_exact for case, _ in won), [lead for _, lead in won if lead.margin]
    if exact == len(won):
        return "the rates are exact"
    clear, bare = sum(lead.is_separated for lead in measured), len(won) - exact - len(measured)
    parts = {
        f"the rates are exact in {exact} of them": exact,
        f"the paired 95% interval separates it from the next in {clear} of them": measured,
        f"there is no interval in {bare} of them": bare,
    }
    return listed([part for part, holds in parts.items() if holds])


# A mean of shares that are each one half may be rounded up by less than this.
_HALF = 0.5 + 1e-9


def outcomes(case: Ranking) -> dict[str, Floats]:
    """Each trial's `expected_rate`, by policy, best first. Unlike `final_rate`, it is free of the last draw's luck."""
    trials = case.table_of("trials")
    ends = {} if trials is None else dict(iter(trials.groupby("policy")["expected_rate"]))
    return {policy: ends[policy].to_numpy() for policy in case.summary["policy"] if policy in ends}


def chance_above_half(rates: Floats) -> float:
    return float(np.mean(rates > _HALF))


def chance_text(chance: float) -> str:
    """What has happened is never 0%, and what has failed to happen is never 100%."""
    text = f"{chance:.1%}"
    return {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(text, text) if 0 < chance < 1 else f"{chance:.0%}"


def spread_table(case: Ranking) -> Rows:
    return [
        {"policy": policy}
        | dict(zip(("5%", "median", "95%"), map(rate_text, np.quantile(rates, [0.05, 0.5, 0.95])), strict=True))
        | {"above ½": chance_text(chance_above_half(rates))}
        for policy, rates in outcomes(case).items()
    ]
