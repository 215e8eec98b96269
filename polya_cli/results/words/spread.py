"""How widely a case's trials end."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.results.ranking import Ranking
from polya_cli.results.words.table import Rows, rate_text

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
