"""Sentences that go under a ranking: what a plan guarantees, the cost of a wrong assumption, and stopping early."""

from collections.abc import Iterator

import pandas as pd

from polya_cli.results.summary import Ranking, notes, with_interval
from polya_cli.simulation.plan import Guarantee

_COLUMNS = ("lower_bound", "gap", "rounding_cost", "ball_worth")


def remarks(case: Ranking, *, brief: bool = False) -> list[str]:
    """Return the remarks on a case. If `brief`, plans' guarantees are given only when the case has limits."""
    plans = _plans(case) if case.facts.get("limits") or not brief else ()
    return [*plans, *_blind(case), *_precision(case)]


def _guarantee(case: Ranking, policy: str) -> Guarantee | None:
    if "guarantees" in case.facts:
        stored = case.facts["guarantees"].get(policy)
        return Guarantee.from_json(stored) if stored else None
    # Older folders have only the summary's columns. In curing their gap is a solver's, and no distance to the bound.
    row = case.summary.loc[policy]
    bound, gap, rounding, worth = (None if pd.isna(row.get(name)) else row[name] for name in _COLUMNS)
    searched = bound is not None and case.facts["problem"] == "init"
    assumptions = ("is approximate",) if row["approximate"] else ()
    value = row["lower_bound"] + row["gap"] if searched else None
    return Guarantee("objective", value, gap, None, assumptions, searched, rounding, worth)


def _plans(case: Ranking) -> Iterator[str]:
    for policy in case.summary.index:
        guarantee = _guarantee(case, policy)
        # A blind plan's figures are of an experiment that is not this one.
        if guarantee and "blind" not in notes(case, policy) and (claims := guarantee.claims()):
            value = "" if guarantee.value is None else f", which is {guarantee.value:.6f}"
            mean = " on average over the replicates" if case.replicates > 1 else ""
            approximately = ", under an approximation" if guarantee.assumptions else ""
            yield " ".join([f"{policy} minimises the {guarantee.objective}{value}{mean}{approximately}.", *claims])


def _blind(case: Ranking) -> Iterator[str]:
    rates = case.summary["rate"].dropna()
    pairs = [(blind, twin) for blind, twin in case.facts.get("blind", {}).items() if blind in rates and twin in rates]
    for blind, twin in pairs:
        price = case.summary["above"][blind] - case.summary["above"][twin]
        size = with_interval(abs(price), case.paired_margin(blind, twin))
        stands = f"{size} {'above' if price > 0 else 'below'}" if price else "level with"
        knows = "makes no such guess" if case.summary["approximate"][twin] else "knows the truth"
        yield f"The price of planning blind, for this one guess: {blind} ends {stands} {twin}, which {knows}."


def _precision(case: Ranking) -> Iterator[str]:
    """Say that the precision was reached. If it was not, the run has a notice instead."""
    if (precision := case.facts.get("precision")) and precision["reached"]:
        yield f"The precision of ± {precision['target']:g} was reached."
