"""A decision run backwards: from what each ball offered is worth, to what the state and the rule's terms are worth."""

from typing import NamedTuple

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import kernel
from polya_cli.compiled.lanes import at_least, below, inlined, lane_sum, load, multiply_add, splat, store
from polya_cli.model.tuning.rule_kernel import (
    OWN,
    OWN_SHARE,
    REACH,
    SHARE,
    SOFTENING,
    TINY,
    Terms,
    Workings,
    called,
    decide,
    gather,
    side,
)


class Slopes(NamedTuple):
    """The derivatives by a rule's terms, summed over steps and lanes."""

    coefficients: Floats
    heed: Floats
    # No derivatives, but gathered on the same pass: for each coefficient, the sum of its feature times the offer.
    moments: Floats


@kernel
def add_likeness_slopes(
    terms: Terms, workings: Workings, step: int, seen: Floats, model: Floats, scratch: Floats, slopes: Slopes
) -> None:
    """The derivatives of the cross-entropy from the offer `model` to the rule's. `scratch` is (4, nodes, LANES)."""
    offer, by_offer = scratch[0], scratch[1]
    decide(terms, workings, step, 1.0, seen, OWN, offer)
    for node in range(len(offer)):
        store(by_offer, node, (0.0 - load(model, node)) / at_least(load(offer, node), TINY))
    undecide(terms, workings, step, seen, OWN, offer, by_offer, scratch[2:], slopes)


@called
def undecide(
    terms: Terms,
    workings: Workings,
    step: int,
    seen: Floats,
    as_rival: bool,
    offer: Floats,
    by_offer: Floats,
    by_seen: Floats,
    slopes: Slopes,
) -> None:
    """Adds to `by_seen`, the derivatives by S and by T, and to the slopes. It spoils `by_offer` and the workings."""
    now, pull, reach, logs = workings
    caps, nodes = terms.caps, len(offer)
    sign, shift = side(as_rival)
    # A ball for one node is a ball less for the others that are not full.
    worth = movable = splat(0.0)
    for node in range(nodes):
        free = load(offer, node) * below(load(offer, node), caps[node])
        worth, movable = multiply_add(free, load(by_offer, node), worth), movable + free
    worth /= at_least(movable, TINY)

    for node in range(nodes):
        if not caps[node]:
            store(by_offer, node, splat(0.0))
            now[node] = now[SHARE * nodes + node] = now[OWN_SHARE * nodes + node] = now[REACH * nodes + node] = 0.0
            continue
        by_exponent = load(offer, node) * below(load(offer, node), caps[node]) * (load(by_offer, node) - worth)
        share = multiply_add(load(seen, node), sign, shift)
        own_share = 1.0 + 2 * SOFTENING - share
        steepness = (now[SHARE * nodes + node] * own_share - now[OWN_SHARE * nodes + node] * share) * sign
        store(by_seen, node, multiply_add(by_exponent, steepness / (share * own_share), load(by_seen, node)))
        store(by_offer, node, by_exponent * now[REACH * nodes + node] / load(reach, node))
        now[node] = lane_sum(by_exponent)
        for place in range(3):
            now[(place + 1) * nodes + node] = lane_sum(by_exponent * load(logs, place * nodes + node))

    for node in range(nodes):
        inverse = load(seen, nodes + node)
        by_pull = gather(terms.speakers, by_offer, node) * inverse
        store(by_seen, node, multiply_add(by_pull, sign * terms.heed[node], load(by_seen, node)))
        store(by_seen, nodes + node, load(by_seen, nodes + node) - by_pull * load(pull, node))
        slopes.heed[node] += lane_sum(by_pull * multiply_add(load(seen, node), sign, shift))

    hands = terms.clock[min(step, len(terms.clock) - 1)]
    _credit(hands, now, slopes.coefficients)
    if len(slopes.moments):
        _sum_features(offer, logs, caps, now)
        _credit(hands, now, slopes.moments)


@inlined
def _sum_features(weights: Floats, logs: Floats, caps: Floats, sums: Floats) -> None:
    nodes = len(caps)
    for node in range(nodes):
        sums[node] = lane_sum(load(weights, node))
        for place in range(3):
            row = place * nodes + node
            sums[nodes + row] = lane_sum(load(weights, node) * load(logs, row)) if caps[node] else 0.0


@inlined
def _credit(hands: Floats, now: Floats, sums: Floats) -> None:
    for hand in range(len(sums)):
        reading, row = hands[hand], sums[hand]
        if reading:
            for place in range(len(now)):
                row[place] += reading * now[place]
