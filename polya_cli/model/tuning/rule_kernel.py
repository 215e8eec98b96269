"""The compiled rule. With S the rival's share of each super urn, and T its size:

    reach = Aᵀ(heed · S / T)
    score = exp(c₀ + c₁·log S + c₂·log(1 − S) + c₃·log reach)

and the offer is in proportion to the scores, as far as the caps allow. Each c has an entry for each node, and
changes with the step. Nodes are in packed order, and arrays of lanes are read by rows, as in the step kernel.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import OPTIONS, kernel
from polya_cli.compiled.lanes import at_least, below, exp, inlined, lane_sum, load, multiply_add, splat, store
from polya_cli.compiled.logarithm import log

CONSTANT, SHARE, OWN_SHARE, REACH = range(4)
FEATURES = 4
# Added to a share before its logarithm is taken, which bounds the rule's slope where a colour is absent.
SOFTENING = 1e-4
TINY = 1e-200
# From whose side a rule is shown the shares. For each of Python's own truth values numba would compile anew.
OWN: Any = np.False_
RIVAL: Any = np.True_

# For long loops that several kernels share: one copy is quicker to compile than many.
called = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


class Links(NamedTuple):
    """A packed matrix. Its weights are given even if all are 1, so that each kernel is compiled only once."""

    indptr: Ints
    indices: Ints
    weights: Floats


class Terms(NamedTuple):
    speakers: Links  # A
    listeners: Links  # Aᵀ
    coefficients: Floats  # (hands, FEATURES * nodes)
    clock: Floats  # (steps + 1, hands): at each step, c is this row times the coefficients
    heed: Floats  # (nodes,)
    caps: Floats  # (nodes,), where 0 rules a node out


class Workings(NamedTuple):
    """What a decision leaves behind, for its adjoint."""

    now: Floats  # (FEATURES * nodes,): c
    pull: Floats  # (nodes, LANES)
    reach: Floats  # (nodes, LANES)
    logs: Floats  # (3, nodes, LANES)


@kernel
def offer_to_urns(
    terms: Terms, workings: Workings, step: int, amount: float, rival: Floats, own: Floats, seen: Floats, offer: Floats
) -> None:
    observe(terms.speakers, rival, own, seen)
    decide(terms, workings, step, amount, seen, OWN, offer)


@called
def observe(speakers: Links, rival: Floats, own: Floats, seen: Floats) -> None:
    """Fills `seen`, (2, nodes, LANES), with S and 1 / T."""
    indptr, indices, weights = speakers
    nodes = len(rival)
    for node in range(nodes):
        theirs = ours = splat(0.0)
        for link in range(indptr[node], indptr[node + 1]):
            theirs = multiply_add(load(rival, indices[link]), weights[link], theirs)
            ours = multiply_add(load(own, indices[link]), weights[link], ours)
        inverse = 1.0 / at_least(theirs + ours, 1e-100)
        store(seen, node, theirs * inverse)
        store(seen, nodes + node, inverse)


@called
def decide(
    terms: Terms, workings: Workings, step: int, amount: float, seen: Floats, as_rival: bool, offer: Floats
) -> None:
    """Splits `amount`. If `as_rival`, `seen` is from the other colour's side."""
    now, pull, reach, logs = workings
    caps, nodes = terms.caps, len(offer)
    sign, shift = side(as_rival)
    _set_clock(terms, step, now)
    for node in range(nodes):
        share = multiply_add(load(seen, node), sign, shift)
        store(pull, node, share * load(seen, nodes + node) * terms.heed[node])
    highest = splat(-1e300)
    for node in range(nodes):
        if caps[node]:
            store(reach, node, gather(terms.listeners, pull, node) + TINY)
    for node in range(nodes):
        if caps[node]:
            share = multiply_add(load(seen, node), sign, shift)
            features = log(share), log(1.0 + 2 * SOFTENING - share), log(load(reach, node))
            exponent = splat(now[node])
            for place in range(3):
                store(logs, place * nodes + node, features[place])
                exponent = multiply_add(features[place], now[(place + 1) * nodes + node], exponent)
            store(offer, node, exponent)
            highest = at_least(exponent, highest)
    total = splat(0.0)
    for node in range(nodes):
        score = exp(load(offer, node) - highest) if caps[node] else splat(0.0)
        store(offer, node, score)
        total += score
    _spread(offer, caps, amount, total)


@inlined
def side(as_rival: bool) -> tuple[float, float]:
    """(sign, shift) that turn a share as seen into the softened share of the colour that the rule fights."""
    return (-1.0, 1.0 + SOFTENING) if as_rival else (1.0, SOFTENING)


@inlined
def gather(links: Links, values: Floats, node: int) -> Floats:
    total = splat(0.0)
    for link in range(links.indptr[node], links.indptr[node + 1]):
        total = multiply_add(load(values, links.indices[link]), links.weights[link], total)
    return total


@inlined
def _set_clock(terms: Terms, step: int, now: Floats) -> None:
    hands = terms.clock[min(step, len(terms.clock) - 1)]
    for place in range(len(now)):
        now[place] = 0.0
    for hand in range(len(hands)):
        reading, coefficients = hands[hand], terms.coefficients[hand]
        if reading:
            for place in range(len(now)):
                now[place] += reading * coefficients[place]


@inlined
def _spread(offer: Floats, caps: Floats, amount: float, total: Floats) -> None:
    """Turns scores into offers. What a full node cannot take goes to the others, in proportion."""
    scale, capped = amount / at_least(total, TINY), False
    for cap in caps:
        capped |= 0 < cap < amount
    while capped:
        held = free_scores = splat(0.0)
        for node in range(len(caps)):
            cap, score = min(caps[node], amount), load(offer, node)
            free = below(score * scale, cap)
            held, free_scores = multiply_add(1.0 - free, cap, held), multiply_add(free, score, free_scores)
        raised = (amount - held) / at_least(free_scores, 1e-100)
        capped = lane_sum(below(scale, raised)) > 0
        scale = at_least(raised, scale)
    for node in range(len(caps)):
        store(offer, node, 0.0 - at_least(load(offer, node) * (0.0 - scale), -caps[node]))
