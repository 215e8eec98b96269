"""What there is to say beyond the ranking: the cost of limits, the price of planning blind, and stopping early."""

from collections.abc import Iterator
from decimal import ROUND_FLOOR, Context

import pandas as pd

from polya_cli.results.summary import Ranking, notes, with_interval

# A gap that is only the solver's tolerance.
_PROVED = 1e-6
# A bound that was rounded up would be none.
_FLOOR = Context(4, ROUND_FLOOR)


def remarks(case: Ranking, *, brief: bool = False) -> list[str]:
    """If `brief`, optimised plans are spoken of only under limits."""
    plans = _plans(case) if case.facts.get("limits") or not brief else ()
    return [*plans, *_blind(case), *_precision(case)]


def _plans(case: Ranking) -> Iterator[str]:
    for policy, row in case.summary.iterrows():
        bound, rounding, worth = (row.get(name) for name in ("lower_bound", "rounding_cost", "ball_worth"))
        doubts, claims = notes(case, policy), []
        # A blind plan's figures are of an experiment that is not this one.
        if "blind" in doubts:
            continue
        if not pd.isna(bound) and "approximate" not in doubts:
            claims.append(f"no allocation within the limits goes below {_FLOOR.create_decimal(bound):g}")
            claims += [f"this one is not proved best, and stands {row['gap']:.2g} above that"] * bool(
                row["gap"] > _PROVED
            )
        if not pd.isna(rounding):
            claims.append(f"rounding to whole balls cost {f'{rounding:.2g}' if rounding > 0 else 'nothing'}")
        if not pd.isna(worth):
            claims.append(f"one more ball would take off about {worth:.2g}")
        if claims:
            measure = "approximate objective" if "approximate" in doubts else "objective"
            mean = ", on average over the replicates" if case.replicates > 1 else ""
            yield f"By the {measure} of {policy}{mean}, {'; '.join(claims)}."


def _blind(case: Ranking) -> Iterator[str]:
    rates = case.summary["rate"].dropna()
    pairs = [(blind, twin) for blind, twin in case.facts.get("blind", {}).items() if blind in rates and twin in rates]
    for blind, twin in pairs:
        price = case.summary["above"][blind] - case.summary["above"][twin]
        size = with_interval(abs(price), case.paired_margin(blind, twin))
        stands = f"{size} {'above' if price > 0 else 'below'}" if price else "level with"
        yield f"The price of planning blind, for this one guess: {blind} ends {stands} {twin}, which knows the truth."


def _precision(case: Ranking) -> Iterator[str]:
    """A precision that was not reached is a notice of the run's."""
    if (precision := case.facts.get("precision")) and precision["reached"]:
        yield f"The precision of ± {precision['target']:g} was reached."
