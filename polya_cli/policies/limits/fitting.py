"""Fits amounts under caps and into whole balls, a batch at a time."""

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import kernel
from polya_cli.model.offers import NEGLIGIBLE
from polya_cli.policies.limits.room import SLACK, whole_part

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
