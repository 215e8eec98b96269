"""What must be said of a plan: that it is approximate, rests on a guess, or stopped short."""

import numpy as np

from polya_cli.model.offers import Adaptive, Fixed
from polya_cli.policies.registry import FIRST
from polya_cli.policies.situation import Plan
from polya_cli.spec.experiment import Spending, Supply

# The two stages at which a colour spends: once on its urns, and at every step on its offers.
INITIAL, OFFERS = range(2)

# A stage and a colour.
Slot = tuple[int, int]


def guess(slot: Slot, supplies: dict[Slot, Supply], plans: dict[Slot, Plan]) -> str | None:
    """What an optimising policy took to be even, though it is not."""
    (stage, colour), supply, plan = slot, supplies[slot], plans[slot]
    if not isinstance(supply, Spending) or plan.gap is None:
        return None
    if any(isinstance(one.offer, Adaptive) for (when, _), one in plans.items() if when == INITIAL):
        return "the urns that are drawn for each trial"
    if isinstance(plan.offer, Adaptive):
        return None
    policy, rival = supply.choice.policy, supplies[stage, 1 - colour]
    if isinstance(rival, Spending) and FIRST < policy.turn <= rival.choice.policy.turn:
        return "its rival's choice"
    looks_ahead = stage == INITIAL and policy.depends_on and "own_offer" in policy.depends_on("init")
    offers = [one.offer for at, one in plans.items() if at[0] == OFFERS and isinstance(supplies[at], Spending)]
    if looks_ahead and not all(isinstance(offer, Fixed) and np.ptp(offer.amounts) == 0 for offer in offers):
        return "the offers at every step"
    return None


def caveats(who: str, plan: Plan, guessed: str | None) -> list[str]:
    notices = []
    if plan.approximate and plan.gap is not None:
        notices.append(f"Approximation: {who} is a mean-field plan, and its gap certifies nothing.")
    if guessed:
        notices.append(f"Approximation: {who} took {guessed} to be even, and its gap holds only for that.")
    if plan.converged is False:
        stopped = "stopped short" if plan.gap is None else f"stopped at a gap of {plan.gap:.2g}"
        notices.append(f"Not converged: the solver of {who} {stopped}. Raise its max_iterations, or its tolerance.")
    return notices
