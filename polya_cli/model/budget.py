"""How many balls the limits have room for, and which sites make room enough.

Fits amounts under caps and into whole balls, a batch at a time.
"""

from bisect import bisect_left

import numpy as np

from polya_cli.compiled.kernel import kernel
from polya_cli.errors import InputError
from polya_cli.model.offers import NEGLIGIBLE
from polya_cli.simulation.scenario import Limits
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.text import counted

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


# Remainders are compared digit by digit in this base, to this many digits. Closer ones tie.
_BASE, _DIGITS = 256, 4


def fit(wishes: Floats, cap: Floats, whole: bool, once: bool = False) -> Floats:
    """Each row of `wishes`, (trials, nodes), with the same sum if there is room for it. A row that fits is unchanged.

    `cap` is one row, or one for each trial. What overflows goes to the row's other nodes in proportion, and once
    they are full, evenly to those that were to get nothing. The largest remainders are rounded up.
    A little work that is done only `once` is not worth compiling.
    """
    amounts = np.array(wishes, dtype=np.float64, order="C")
    totals, work = amounts.sum(axis=1), 10 * amounts.size + _BASE * _DIGITS if once else np.inf
    if whole:
        wished, totals = totals, whole_part(totals)
        amounts *= np.divide(totals, wished, out=np.ones_like(totals), where=wished > 0)[:, None]
    _pass_on.for_work(work)(amounts, totals, np.array(cap, dtype=np.float64, order="C", ndmin=2))
    if whole:
        nodes = amounts.shape[1]
        scratch = np.empty(nodes), np.empty(nodes, np.int64), np.empty(_BASE, np.int64)
        _round.for_work(work)(amounts, *scratch)
    return amounts


def fit_one(wishes: Floats, cap: Floats, whole: bool = False) -> Floats:
    return fit(wishes[None], cap, whole, once=True)[0]


@kernel
def _pass_on(amounts: Floats, totals: Floats, caps: Floats) -> None:
    # The answer is min(scale * wish, cap). Its sum is concave in the scale, so Newton's method climbs to it.
    for trial in range(len(amounts)):
        wish, cap, total = amounts[trial], caps[trial % len(caps)], totals[trial]
        scale = 1.0
        while True:
            held, loose, unfilled = 0.0, 0.0, 0
            for node in range(len(wish)):
                full = scale * wish[node] >= cap[node]
                held += cap[node] if full else 0.0
                loose += 0.0 if full else wish[node]
                unfilled += 0 if full else 1
            if held + scale * loose >= total * (1 - SLACK) or unfilled == 0:
                break
            if loose > NEGLIGIBLE * total:
                scale = (total - held) / loose
                continue
            for node in range(len(wish)):
                wish[node] = cap[node] if scale * wish[node] >= cap[node] else (total - held) / unfilled
            scale = 1.0
        for node in range(len(wish)):
            wish[node] = min(scale * wish[node], cap[node])


@kernel
def _round(amounts: Floats, remainders: Floats, undecided: Ints, counts: Ints) -> None:
    # A radix selection: each digit settles all but the nodes that share it with the last one to be rounded up.
    for trial in range(len(amounts)):
        balls, spare, waiting = amounts[trial], 0.0, 0
        for node in range(len(balls)):
            floor = np.floor(balls[node])
            remainders[waiting], undecided[waiting] = balls[node] - floor, node
            spare += balls[node] - floor
            waiting += 1 if balls[node] > floor else 0
            balls[node] = floor
        left = int(spare + 0.5)
        for _ in range(_DIGITS):
            if left == 0 or left == waiting:
                break
            for digit in range(_BASE):
                counts[digit] = 0
            for at in range(waiting):
                counts[int(remainders[at] * _BASE)] += 1
            last = _BASE - 1
            while counts[last] < left:
                left -= counts[last]
                last -= 1
            kept = 0
            for at in range(waiting):
                node, digit = undecided[at], int(remainders[at] * _BASE)
                balls[node] += 1.0 if digit > last else 0.0
                remainders[kept], undecided[kept] = remainders[at] * _BASE - digit, node
                kept += 1 if digit == last else 0
            waiting = kept
        for at in range(left):
            balls[undecided[at]] += 1.0
