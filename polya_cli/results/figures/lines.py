"""Which lines a chart of the infection rate holds. The figure and the page draw the same ones."""

import math
from typing import NamedTuple

import pandas as pd

from polya_cli.results.ranking import EXACT, Ranking

MAX_POINTS = 1000


class Companion(NamedTuple):
    """A line beside a policy's own, in its colour."""

    name: str
    # Lengths of the dashes and the gaps, in line widths.
    dashes: tuple[float, ...]


SIMULATED = Companion("simulated", (1, 1.5))
_COMPANIONS = {
    "exact_rate": Companion("exact", (1, 1.5)),
    "mean_field_rate": Companion("mean field (an approximation)", (5, 2, 1, 2, 1, 2)),
    "sis_rate": Companion("SIS model", (10, 4)),
}


def companions(case: Ranking) -> dict[str, Companion]:
    """By column of the curves."""
    others = _COMPANIONS | ({case.simulated.curve: SIMULATED} if case.basis is EXACT and case.facts["trials"] else {})
    return {
        column: companion
        for column, companion in others.items()
        if column != case.basis.curve
        and any(column in curve and curve[column].notna().any() for curve in case.curves.values())
    }


def is_common(case: Ranking, column: str) -> bool:
    """Whether a line is the same for every policy, as SIS's is for curing, and so belongs to none."""
    first, *others = (curve[column].to_numpy() for curve in case.curves.values())
    return bool(others) and all((first == other).all() for other in others)


def rate_name(case: Ranking) -> str:
    return "exact infection rate" if case.is_exact else "infection rate" + ", with 95% band" * bool(case.quantile)


def changes(case: Ranking) -> dict[int, str]:
    """What the schedule does within the run, by step."""
    said: dict[int, list[str]] = {}
    for colour, steps in case.facts.get("schedule", {}).items():
        for step, effort in steps:
            said.setdefault(step, []).append(f"{colour} ×{effort:g}")
    return {step: ", ".join(said[step]) for step in sorted(said) if step <= case.facts["steps"]}


def thinned(curve: pd.DataFrame, points: int = MAX_POINTS) -> pd.DataFrame:
    """At most that many steps, the last among them."""
    return curve.iloc[:: -math.ceil(len(curve) / points)].iloc[::-1]
