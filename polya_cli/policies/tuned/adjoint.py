"""Trials in which black plays a rule, run forwards and then backwards. Pairs hold red's item first.

Batches of trials that give a rule's final rate, and its derivatives, in bounded memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.simd import aligned_zeros, at_least, below, inlined, load, multiply_add, splat, store
from polya_cli.model.kernels import TILE, draws_red, key_trials, random_words
from polya_cli.model.offers import CheckCancelled, Fixed
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import BLACK, RED, Process
from polya_cli.model.rng import halves, node_keys, step_keys
from polya_cli.policies.tuned.rule import (
    OWN,
    RIVAL,
    FittedRule,
    Slopes,
    Terms,
    Workings,
    called,
    decide,
    gather,
    new_workings,
    no_slopes,
    no_terms,
    observe,
    undecide,
)
from polya_cli.utils.arrays import Floats, Ints

# Adding this, and taking it off again, rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52
_BISECTIONS = 12
# The most that one draw is taken to change the last count of red draws, for each super urn that its urn is in.
# Shares saturate and slopes do not: where a large offer is wasted again and again, they would grow a trillionfold.
_MOST_SWAY = 2.0


class Match(NamedTuple):
    """What is the same in every trial, apart from black's rule."""

    initial: Floats  # (2, nodes)
    # Red's rule, or if that has no nodes, its fixed offer.
    red_terms: Terms
    red_offer: Floats
    amounts: Floats  # (2, steps + 1): what a rule splits at each step, or a fixed offer is multiplied by
    node_keys: Ints
    step_keys: Ints
    # Whether each draw is replaced by its expectation.
    mean_field: bool
    # Whether black's offers are rounded to whole balls.
    whole: bool


class Table(NamedTuple):
    """What one step is worked out on."""

    red_workings: Workings
    black_workings: Workings
    offers: Floats  # (2, nodes, LANES)
    wishes: Floats  # (nodes, LANES): black's offer before rounding, or `offers[BLACK]` itself
    drawn: Floats  # (nodes, LANES)
    trial_keys: Ints
    words: Ints


@kernel
def run_trials(
    match: Match,
    terms: Terms,
    table: Table,
    first_trial: int,
    first_step: int,
    last_step: int,
    backwards: bool,
    balls: Floats,
    tape: Floats,
    scratch: Floats,
    slopes: Slopes,
    red_slopes: Slopes,
) -> None:
    """Runs the steps from first to last, or undoes them from last to first.

    `balls` is (1 + window, 2, nodes, LANES): the urns, and then what each remembered step added. Backwards, it holds
    the derivatives by a step's additions, and then by the urns of each step that remembers them.
    Step n leaves what it saw in `tape[n % len(tape)]`. Of the run's very last step, only that is of interest.
    """
    end = match.amounts.shape[1] - 1
    for count in range(last_step - first_step + 1):
        step = last_step - count if backwards else first_step + count
        seen = tape[step % len(tape)]
        if not backwards:
            observe(terms.speakers, balls[0, RED], balls[0, BLACK], seen)
        if step < end:
            _offer_and_draw(match, terms, table, first_trial, step, seen)
        if not backwards:
            _add(match.initial, table.offers, table.drawn, step, balls)
            continue
        by_offers, by_seen = scratch[0], scratch[1]
        _undo_draws(match, terms, table, balls[0], step == end, scratch)
        if step < end:
            undecide(terms, table.black_workings, step, seen, OWN, table.wishes, by_offers[BLACK], by_seen, slopes)
            if len(match.red_terms.caps):
                red, offer = match.red_terms, table.offers[RED]
                undecide(red, table.red_workings, step, seen, RIVAL, offer, by_offers[RED], by_seen, red_slopes)
        _undo_sums(terms, seen, by_seen, step, balls)


@called
def _offer_and_draw(match: Match, terms: Terms, table: Table, first_trial: int, step: int, seen: Floats) -> None:
    offers, drawn, nodes = table.offers, table.drawn, len(table.drawn)
    decide(terms, table.black_workings, step, match.amounts[BLACK, step], seen, OWN, table.wishes)
    if match.whole:
        _round(table.wishes, match.amounts[BLACK, step], offers[BLACK])
    if len(match.red_terms.caps):
        decide(match.red_terms, table.red_workings, step, match.amounts[RED, step], seen, RIVAL, offers[RED])
    else:
        for node in range(nodes):
            store(offers, node, splat(match.red_offer[node] * match.amounts[RED, step]))
    key_trials(table.trial_keys, match.step_keys[step], first_trial)
    for start in range(0, nodes, TILE):
        stop = min(start + TILE, nodes)
        random_words(table.words, match.node_keys[start:stop], table.trial_keys)
        for node in range(start, stop):
            share = load(seen, node)
            store(drawn, node, share if match.mean_field else draws_red(load(table.words, node - start), share))


@inlined
def _round(wishes: Floats, amount: float, offer: Floats) -> None:
    """Rounds the largest remainders up. Those that tie go down together, so a ball or two may stay unspent."""
    shift, stride = splat(-0.5), 0.5
    for _ in range(_BISECTIONS):
        total = splat(0.0)
        for node in range(len(wishes)):
            total += load(wishes, node) + (shift + stride) + _ROUNDER - _ROUNDER
        shift, stride = multiply_add(below(total, amount + 0.5), stride, shift), stride / 2
    for node in range(len(wishes)):
        store(offer, node, load(wishes, node) + shift + _ROUNDER - _ROUNDER)


@inlined
def _add(initial: Floats, offers: Floats, drawn: Floats, step: int, balls: Floats) -> None:
    nodes, window = len(drawn), len(balls) - 1
    slot = 2 * nodes * (1 + step % max(window, 1))
    for colour in (RED, BLACK):
        for node in range(nodes):
            row = colour * nodes + node
            added = load(offers, row) * (load(drawn, node) if colour == RED else 1.0 - load(drawn, node))
            urn = load(balls, row) + added
            if window:
                urn = at_least(urn - load(balls, slot + row), initial[colour, node])
                store(balls, slot + row, added)
            store(balls, row, urn)


@inlined
def _undo_draws(match: Match, terms: Terms, table: Table, by_added: Floats, is_end: bool, scratch: Floats) -> None:
    """A draw has no derivative, so it is taken to move as its chance does. The objective is the sum of the last S."""
    offers, by_offers, by_seen, nodes = table.offers, scratch[0], scratch[1], len(table.drawn)
    indptr = terms.listeners.indptr
    for node in range(nodes):
        by_red, by_black, drew_red = load(by_added, node), load(by_added, nodes + node), load(table.drawn, node)
        store(by_offers, node, by_red * drew_red)
        store(by_offers, nodes + node, by_black * (1.0 - drew_red))
        by_share = by_red * load(offers, node) - by_black * load(offers, nodes + node)
        if not match.mean_field:
            most = _MOST_SWAY * max(indptr[node + 1] - indptr[node], 1)
            by_share = 0.0 - at_least(0.0 - at_least(by_share, -most), -most)
        store(by_seen, node, splat(1.0) if is_end else by_share)
        store(by_seen, nodes + node, splat(0.0))


@inlined
def _undo_sums(terms: Terms, seen: Floats, by_seen: Floats, step: int, balls: Floats) -> None:
    nodes, window = len(terms.caps), len(balls) - 1
    slot = 2 * nodes * (1 + step % max(window, 1))
    for node in range(nodes):
        by_share = load(by_seen, node) * load(seen, nodes + node)
        by_black = load(by_seen, nodes + node) - by_share * load(seen, node)
        store(by_seen, node, by_black + by_share)
        store(by_seen, nodes + node, by_black)
    for colour in (RED, BLACK):
        by_super_urns = by_seen[colour]
        for node in range(nodes):
            row = colour * nodes + node
            by_urn = gather(terms.listeners, by_super_urns, node)
            by_added = load(balls, row) + by_urn
            if window:
                by_added -= load(balls, slot + row)
                store(balls, slot + row, by_urn)
            store(balls, row, by_added)


# A run that is too long for a tape of this size is halved, and its first half run again, as often as it takes.
TAPE_BYTES = 128 * 2**20
# Compiled code cannot be interrupted, so one call reads about this many neighbours: a tenth of a second or so.
_LINKS_PER_CALL = 1_000_000


def match_of(
    pooling: PoolingMatrix, process: Process, red: Fixed | FittedRule, seed: int, whole: bool = False
) -> Match:
    """The process with `red` for red's offer. Of black's offer only the budget counts."""
    order, fixed = pooling.packed.order, isinstance(red, Fixed)
    budgets = np.array([[1.0 if fixed else red.budget], [process.offers[BLACK].budget]])
    return Match(
        initial=np.stack([balls[order] for balls in process.initial]),
        red_terms=no_terms() if isinstance(red, Fixed) else red.terms,
        red_offer=red.amounts[order] if isinstance(red, Fixed) else np.zeros(0),
        amounts=np.ascontiguousarray(budgets * np.insert(process.efforts, 0, 0.0, axis=1)),
        node_keys=np.column_stack(halves(node_keys(seed, pooling.nodes)[order])),
        step_keys=step_keys(seed, range(process.steps + 1)),
        mean_field=False,
        whole=whole,
    )


class Rehearsal:
    """Runs LANES trials at a time, in buffers that it reuses. Not for two threads at once."""

    def __init__(self, match: Match, window: int, check_cancelled: CheckCancelled) -> None:
        self._match, self._steps, self._check_cancelled = match, len(match.step_keys) - 1, check_cancelled
        nodes = match.initial.shape[1]
        offers = aligned_zeros(2, nodes)
        self._table = Table(
            red_workings=new_workings(len(match.red_terms.caps)),
            black_workings=new_workings(nodes),
            offers=offers,
            wishes=aligned_zeros(nodes) if match.whole else offers[BLACK],
            drawn=aligned_zeros(nodes),
            trial_keys=np.zeros((2, LANES), np.uint32),
            words=np.zeros((TILE, LANES), np.uint32),
        )
        self._balls, self._by_balls = aligned_zeros(1 + window, 2, nodes), aligned_zeros(1 + window, 2, nodes)
        self._scratch = aligned_zeros(2, 2, nodes)
        self._tape = aligned_zeros(min(self._steps, max(2, TAPE_BYTES // self._scratch[0].nbytes)), 2, nodes)
        # Red's slopes are of no use, and with no rows for its coefficients most are not worked out.
        self._unwanted = Slopes(np.zeros((0, 0)), np.zeros(nodes), np.zeros((0, 0)))

    def rates(self, terms: Terms, first_trial: int) -> Floats:
        """For each lane, red's expected rate at the last step."""
        self._fill()
        self._run(terms, first_trial, 1, self._steps, self._tape[:1])
        return self._tape[0, 0].sum(axis=0) / len(terms.caps)

    def slopes(self, terms: Terms, first_trial: int, with_moments: bool = False) -> Slopes:
        """The derivatives of the last step's expected count of red draws, summed over the lanes."""
        slopes = no_slopes(terms, with_moments)
        self._fill()
        self._by_balls[:] = 0
        self._undo(terms, first_trial, 1, self._steps, slopes)
        return slopes

    def _undo(self, terms: Terms, first_trial: int, first: int, last: int, slopes: Slopes) -> None:
        while last - first >= len(self._tape):
            middle, before = (first + last) // 2, self._balls.copy()
            self._run(terms, first_trial, first, middle, self._tape[:1])
            self._undo(terms, first_trial, middle + 1, last, slopes)
            self._balls[:], last = before, middle
        self._run(terms, first_trial, first, last, self._tape)
        self._run(terms, first_trial, first, last, self._tape, slopes)

    def _fill(self) -> None:
        self._balls[0], self._balls[1:] = self._match.initial[:, :, None], 0

    def _run(
        self, terms: Terms, first_trial: int, first: int, last: int, tape: Floats, slopes: Slopes | None = None
    ) -> None:
        backwards, balls = (False, self._balls) if slopes is None else (True, self._by_balls)
        buffers = balls, tape, self._scratch, slopes or self._unwanted, self._unwanted
        stride = max(1, _LINKS_PER_CALL // len(terms.speakers.indices))
        for start in range(first, last + 1, stride)[:: -1 if backwards else 1]:
            self._check_cancelled()
            stretch = first_trial, start, min(start + stride - 1, last), backwards
            run_trials(self._match, terms, self._table, *stretch, *buffers)
