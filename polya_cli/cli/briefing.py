"""An allocation in words, and as a short list that one person can hand to another."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from polya_cli.cli.terminal import print_paragraph, print_table
from polya_cli.utils.text import counted

if TYPE_CHECKING:
    from polya_cli import Allocation

# A gap that the six decimals of a rate do not show.
_CLOSED = 1e-6
# Less than this share of the largest amount is what a solver leaves behind.
_DUST = 1e-9


def findings(found: Allocation) -> list[str]:
    told = []
    gap = "" if found.gap is None or found.lower_bound is not None else f" (gap {found.gap:.1e})"
    if found.value is not None:
        subject = f"{found.objective}," if "," in str(found.objective) else found.objective
        told.append(f"The {subject} is {found.value:.6f}{gap * (found.planned_value is None)}.")
    if found.cost_of_limits is not None and found.value is not None:
        cost, unlimited = found.cost_of_limits, found.value - found.cost_of_limits
        told.append(f"The limits {_costing(cost, 'cost', 'gain')}: without them it is {unlimited:.6f}.")
    if found.planned_value is not None:
        told.append(f"The policy plans for the {found.planned_objective}, which is {found.planned_value:.6f}{gap}.")
    if found.rounding_cost is not None:
        told.append(f"Rounding to whole balls {_costing(found.rounding_cost, 'costs', 'gains')}.")
    if found.lower_bound is not None and found.gap is not None:
        told.append(_against_the_bound(found.lower_bound, found.gap, found.approximate))
    if found.ball_worth:
        told.append(f"One more ball would take about {found.ball_worth:.2g} off.")
    elif found.ball_worth == 0:
        told.append("One more ball would take nothing off, or has nowhere to go.")
    return told


def _costing(cost: float, costs: str, gains: str) -> str:
    return f"{gains if cost < -_CLOSED / 2 else costs} {abs(cost):.6f}"


def _against_the_bound(bound: float, gap: float, is_guess: bool) -> str:
    given = "If its guesses hold, no" if is_guess else "No"
    if gap < _CLOSED:
        return f"{given} allocation within the limits is better by more than {_CLOSED:.6f}."
    return (
        f"It is not proved best. {given} allocation within the limits goes below {bound:.6f}, which is {gap:.6f} less."
    )


def reach_findings(found: Allocation, target: float, steps: int) -> list[str]:
    goal = f"the infection rate at step {steps} down to {target:g}"
    rate = f"{found.rate:.6f}" if found.rate_se is None else f"{found.rate:.4f} ± {1.96 * found.rate_se:.4f} (95%)"
    if found.budget is None:
        told = [
            f"No budget brings {goal}, within the limits and up to a million times --budget.",
            f"The nearest is {rate}, with the budget of {_balls(found.nearest_budget or 0.0)} that is split here.",
        ]
    else:
        told = [f"The least budget that brings {goal} is {_balls(found.budget)}, which gives {rate}."]
    low, high = found.budget_interval or (None, None)
    if low is not None:
        upto = "up: no budget is sure to do" if high is None else f"to {_balls(high)}"
        told.append(f"The rate is simulated, and the budget's 95% interval is from {_balls(low)} {upto}.")
    return told


def _balls(budget: float) -> str:
    """Rounded up, so that the figure as printed is enough."""
    if budget.is_integer():
        return f"{budget:,.0f}"
    places = max(5 - math.floor(math.log10(budget)), 0)
    return f"{math.ceil(budget * 10**places) / 10**places:,.{places}f}"


def print_brief(found: Allocation, told: list[str]) -> None:
    dust = _DUST * max(found.amounts.values())
    given = sorted((item for item in found.amounts.items() if item[1] > dust), key=lambda item: -item[1])
    when = "Place, once," if found.problem == "init" else "Offer, at this step,"
    print(f"{when} {_amount(math.fsum(found.amounts.values()))} balls at {counted(len(given), 'node')}.\n")
    rows = [
        {"node": node} | ({"name": found.names[node]} if found.names else {}) | {"balls": _amount(amount)}
        for node, amount in given
    ]
    if rows:
        print_table(rows, left=["name"])
        print()
    for sentence in told:
        print_paragraph(sentence)


def _amount(balls: float) -> str:
    return f"{balls:,.0f}" if balls >= 1e6 else f"{balls:,.6g}"
