"""A case's setting and its ranked table as text, for the terminal and the page."""

from typing import Any

import numpy as np
import pandas as pd

from polya_cli.basics.wording import counted
from polya_cli.results.ranking import EXACT, Ranking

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
