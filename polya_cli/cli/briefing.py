"""What `allocate` and `game` share: their own options, and an answer in words or as a short list to hand over."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING

from polya_cli.cli.output import print_paragraph, print_table
from polya_cli.utils.text import counted

if TYPE_CHECKING:
    from polya_cli import Allocation

# A gap that the six decimals of a rate do not show.
_CLOSED = 1e-6
# Less than this share of the largest amount is a solver's rounding error.
_THRESHOLD = 1e-9
# Budgets that differ by this factor are pointed out.
_FAR_APART = 5
_ROUND_UP = Context(2, ROUND_CEILING)


def findings(found: Allocation) -> list[str]:
    """Say what the answer assumes, what it achieves, and what is proved of it."""
    told, proved, scenario = [], found._guarantee, found._scenario
    if scenario:
        told += assumptions(scenario.budget.total, scenario.rival_budget.total, found.problem, scenario.steps)
        told += ["Black's budget is money, since each ball has a cost."] * _has_costs(found)
        if (efforts := scenario.budget.efforts) is not None and (efforts != 1).any():
            told.append(
                f"The schedule multiplies black's budget. The amounts are for step {(efforts > 0).argmax() + 1}, "
                "the first at which it spends."
                if efforts.any()
                else "The schedule lets black spend at no step, so these amounts are never used."
            )
        told += ["Nodes count by their importance."] * (scenario.importance is not None)
        if scenario.history is not None:
            told.append("It goes on from the observed steps. What a ball costs and stands for is your assumption.")
    # After a search the gap is the distance to a bound, which the claims state in full.
    gap = f" ({gap_text(proved.gap)})" if proved and proved.is_certified and not proved.searched else ""
    if found.value is not None:
        subject = f"{found.objective}," if "," in str(found.objective) else found.objective
        is_assumed = proved and proved.assumptions and found.planned_value is None
        opening = "By the policy's own approximation, the" if is_assumed else "The"
        told.append(f"{opening} {subject} is {found.value:.6f}{gap * (found.planned_value is None)}.")
    if found.cost_of_limits is not None and found.value is not None:
        cost, unlimited = found.cost_of_limits, found.value - found.cost_of_limits
        told.append(
            "The limits cost nothing here."
            if abs(cost) < _CLOSED / 2
            else f"The limits {_costing(cost, 'cost', 'gain')}: without them it is {unlimited:.6f}."
        )
    if proved and found.planned_value is not None:
        basis = "by its own approximation " if proved.assumptions else ""
        told.append(
            f"The policy plans for the {found.planned_objective}, which {basis}is {found.planned_value:.6f}{gap}."
        )
    told += ["It is proved that no allocation is better by more than the gap."] * bool(gap)
    if not proved and found.rounding_cost is not None:
        told.append(f"Rounding to whole balls {_costing(found.rounding_cost, 'costs', 'gains')}.")
    return told + (proved.claims("unit of money" if _has_costs(found) else "ball") if proved else [])


def gap_text(gap: float | None) -> str:
    """Write a gap to two digits. It is rounded up, so that it still holds."""
    return f"gap {float(_ROUND_UP.create_decimal(gap or 0.0)):.1e}"


def _has_costs(found: Allocation) -> bool:
    return bool(found._scenario and found._scenario.budget.costs is not None)


def assumptions(black: float, red: float, problem: str, steps: int) -> list[str]:
    """State the two budgets, and say so if they are too far apart for the placing to matter much."""
    when = "spent once" if problem == "init" else "for each step"
    told = [
        f"This assumes budgets of {_amount(black)} for black (protection) and {_amount(red)} for red (infection), "
        f"{when}, over {counted(steps, 'step')}."
    ]
    if min(black, red) > 0 and (ratio := max(black, red) / min(black, red)) >= _FAR_APART:
        larger, smaller = ("Red's", "black's") if red > black else ("Black's", "red's")
        told.append(
            f"The budgets are far apart. {larger} is {_amount(float(f'{ratio:.3g}'))} times {smaller}, "
            "which largely decides the rate. "
            "Set red's with --red-budget."
        )
    return told


def _costing(cost: float, costs: str, gains: str) -> str:
    return f"{gains if cost < -_CLOSED / 2 else costs} {abs(cost):.6f}"


def reach_findings(found: Allocation, target: float) -> list[str]:
    """Say which budget reaches the rate, claiming no more than the search has shown."""
    goal = f"the infection rate at step {found.steps} down to {target:g}"
    rate = f"{found.rate:.6f}" if found.rate_se is None else f"{found.rate:.4f} ± {1.96 * found.rate_se:.4f} (95%)"
    tried = (
        f"{counted(len(found._tried), 'budget')} tried, from {_balls(found._tried[0])} to {_balls(found._tried[-1])}"
    )
    if found.budget is None:
        told = [
            f"None of the {tried}, brings {goal}.",
            f"The nearest is {rate}, with the budget of {_balls(found.nearest_budget or 0.0)} that is split here.",
        ]
    elif found._scenario and (found._scenario.budget.has_few_sites or found._scenario.budget.whole):
        told = [
            f"The least budget found that brings {goal} is {_balls(found.budget)}, which gives {rate}.",
            f"Under these limits the rate need not fall as the budget grows, so that is the least of the {tried}.",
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
    least = _THRESHOLD * max(found.amounts.values())
    given = sorted((item for item in found.amounts.items() if item[1] > least), key=lambda item: -item[1])
    steps = "every step" if found._is_constant else "this step"
    when = {"init": "Place, once,", "curing": f"Offer, at {steps},", "injection": f"Add, at {steps},"}[found.problem]
    total = _amount(math.fsum(found.amounts.values()))
    print(f"{when} {total} ball{'s' * (total != '1')} at {counted(len(given), 'node')}.\n")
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
