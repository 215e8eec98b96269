"""How many balls the limits have room for, and which sites make room enough."""

from bisect import bisect_left

import numpy as np

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import counted
from polya_cli.policies.situation import Limits

# Sums that differ by less than this share differ by rounding alone.
SLACK = 1e-12


def ceilings(limits: Limits, nodes: int) -> Floats:
    """The most that each node can get."""
    cap = np.full(nodes, np.inf) if limits.cap is None else limits.cap
    return np.floor(cap * (1 + SLACK)) if limits.whole else cap


def room(limits: Limits, nodes: int) -> float:
    """The most that one allocation or offer can spend."""
    return float(np.sort(ceilings(limits, nodes))[::-1][: limits.sites].sum())


def holds(cap: Floats, total: float) -> bool:
    return bool(cap.sum() >= total * (1 - SLACK))


def whole_part(totals: Floats) -> Floats:
    """Rounds down, but not a sum that misses a whole number by rounding alone."""
    nearest = np.rint(totals)
    return np.where(np.abs(totals - nearest) <= 1e-9 * nearest, nearest, np.floor(totals))


def is_whole(total: float) -> bool:
    return bool(abs(total - round(total)) <= 1e-9 * total)


def require_feasible(limits: Limits, budget: float, efforts: Floats | None, nodes: int) -> None:
    """For curing, `efforts` holds what the schedule multiplies the budget by at each step."""
    most = room(limits, nodes)
    for effort in [1.0] if efforts is None else np.unique(efforts)[::-1].tolist():
        total = budget * effort
        spending = f"the budget of {budget:,.12g}"
        if efforts is not None and effort != 1:
            step = int(np.argmax(efforts == effort)) + 1
            spending = f"the {total:,.12g} balls of step {step} ({spending} × the schedule's {effort:g})"
        if limits.whole and not is_whole(total):
            advice = f"Make it {int(total):,} or {int(total) + 1:,}" if effort == 1 else "Make that product whole"
            raise InputError(f"Whole balls cannot add up to {spending}. {advice}, or do without `whole`.")
        if most < total * (1 - SLACK):
            raise InputError(_too_little_room(limits, nodes, spending, effort))


def _too_little_room(limits: Limits, nodes: int, spending: str, effort: float) -> str:
    most, usable = room(limits, nodes), int(np.count_nonzero(ceilings(limits, nodes)))
    which = f"of the {counted(nodes, 'node')}"
    advice = "Raise the caps"
    if limits.sites is not None and limits.sites < usable:
        which, advice = f"of the best {counted(limits.sites, 'site')}", "Raise the caps, allow more sites"
    rounded = ", in whole balls," if most < room(limits._replace(whole=False), nodes) else ""
    lower = f", or lower the budget to {most / effort:,.12g}" if most else ""
    return f"The caps {which}{rounded} add up to {most:,.12g}, which is less than {spending}. {advice}{lower}."


def by_falling(*scores: Floats | Mask) -> Ints:
    """The nodes by the first score, and by the next where that ties. The last ties go to the earlier node."""
    return np.lexsort([-np.asarray(score, dtype=float) for score in reversed(scores)])


def choose_sites(order: Ints, cap: Floats, sites: int | None, total: float) -> Mask:
    """The first nodes in `order` that may get anything.

    If their caps cannot hold `total`, as few as possible of the last of them make way for the largest caps.
    """
    order = order[cap[order] > 0]

    def keeping(first: int) -> Ints:
        rest = order[first:]
        return np.concatenate([order[:first], rest[by_falling(cap[rest])]])[:sites]

    chosen = order[:sites]
    if not holds(cap[chosen], total):
        total = min(total, cap[keeping(0)].sum())
        too_many = bisect_left(range(len(chosen) + 1), True, key=lambda first: not holds(cap[keeping(first)], total))
        chosen = keeping(too_many - 1)
    mask = np.zeros(len(cap), np.bool_)
    mask[chosen] = True
    return mask
