"""A process and a batch of its trials, as the compiled engine holds them.

Nodes are in packed order and LANES trials run side by side. An array of shape (2, nodes, LANES) is read as
rows: red's row of node i is i, and black's is nodes + i.

The compiled step's second pass, which sums the super urns.

The compiled step: one pass to draw and update, and then one to sum the super urns.

Adds one step of a batch to each node's sums over trials, (4, nodes). `counted` is 1 in the lanes that count.
"""

from typing import Any, NamedTuple

import numpy as np

from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.simd import (
    at_least,
    below,
    inlined,
    lane_sum,
    load,
    multiply_add,
    prefetch_lanes,
    signed_reals,
    splat,
    store,
)
from polya_cli.model import rng as uniforms
from polya_cli.model.batch import EXPOSURE, INFECTED, OCCUPIED, SUSCEPTIBILITY, UNIT, WASTED
from polya_cli.model.offers import NEGLIGIBLE
from polya_cli.model.process import BLACK, RED
from polya_cli.utils.arrays import Floats, Ints

FIXED, WEIGHTED, GIVEN = range(3)


class PackedProcess(NamedTuple):
    """What is the same in every trial."""

    indptr: Ints
    indices: Ints
    weights: Floats | None
    initial: Floats  # (2, nodes)
    kinds: tuple[int, int]  # FIXED, WEIGHTED or GIVEN, for each colour
    amounts: Floats  # (2, nodes): a FIXED offer, or a WEIGHTED one's weights, scaled to the budget
    budgets: tuple[float, float]
    efforts: Floats  # (2, steps + 1)
    window: int
    # With equal Δ: (2, 2 * nodes), the first size and the growth in a step of each super urn, then of each urn.
    # Black's balls are then not kept.
    known_sizes: Floats
    held: Floats  # (steps + 1,): how many times that growth an urn holds after each step
    node_keys: Ints  # (nodes, 2): the low and the high halves
    step_keys: Ints  # (steps + 1,)
    # How many links early a neighbour's urn is asked for. None compiles a loop that does not ask.
    ahead: int | None


class Buffers(NamedTuple):
    urns: Floats  # (2, nodes, LANES)
    exposure: Floats  # (nodes, LANES)
    inverse_sizes: Floats  # (2 * nodes,), where they are known
    scores: Floats  # (2, LANES): the sum that a WEIGHTED offer is divided by
    given: Floats  # (2, nodes, LANES)
    kept: Floats  # (window, 2, nodes, LANES): see step_kernel._remember
    recent: Floats  # (2, nodes, LANES)
    trial_keys: Ints  # (2, LANES): the low and the high halves
    words: Ints  # (TILE, LANES)
    curves: Floats  # (steps + 1, 4, LANES)


_ONE = np.uint32(1)
_SMALLEST = np.finfo(np.float64).tiny


@inlined
def observe_red(setting: PackedProcess, state: Buffers, step: int) -> None:
    """Sums the super urns where all sizes are known, which spares black's sum and the lanes' divisions."""
    indptr, indices, known = setting.indptr, setting.indices, setting.known_sizes
    urns, exposure, inverse = state.urns, state.exposure, state.inverse_sizes
    nodes = len(exposure)
    held = setting.held[step]
    occupied = 0
    for place in range(2 * nodes):
        size = known[0, place] + held * known[1, place]
        inverse[place] = 1.0 / max(size, _SMALLEST)
        occupied += size > 0
    exposure_sum = susceptibility = splat(0.0)
    for node in range(nodes):
        red = load(urns, node)
        susceptibility = multiply_add(red, inverse[nodes + node], susceptibility)
        red = _weighed(red, setting.weights, indptr[node])
        for link in range(indptr[node] + _ONE, indptr[node + 1]):
            _ask_ahead(setting.ahead, urns, 0, indices, link)
            red = add_weighed(red, load(urns, indices[link]), setting.weights, link)
        share = red * inverse[node]
        store(exposure, node, share)
        exposure_sum += share
    store(state.curves, 4 * step + EXPOSURE, exposure_sum / nodes)
    store(state.curves, 4 * step + SUSCEPTIBILITY, susceptibility / (occupied - nodes))


@inlined
def observe_both(setting: PackedProcess, state: Buffers, step: int) -> None:
    """Sums the super urns. The divisions run while the neighbours are being fetched."""
    indptr, indices, initial, amounts = setting.indptr, setting.indices, setting.initial, setting.amounts
    urns, exposure, scores = state.urns, state.exposure, state.scores
    nodes = len(exposure)
    exposure_sum = susceptibility = empty_urns = splat(0.0)
    for colour in (RED, BLACK):
        store(scores, colour, splat(0.0))
    for node in range(nodes):
        red, black = load(urns, node), load(urns, nodes + node)
        size = red + black
        if initial[RED, node] + initial[BLACK, node] == 0:
            empty_urns += below(size, _SMALLEST)
            size = at_least(size, _SMALLEST)
        susceptibility += red / size
        red, black = _weighed(red, setting.weights, indptr[node]), _weighed(black, setting.weights, indptr[node])
        for link in range(indptr[node] + _ONE, indptr[node + 1]):
            _ask_ahead(setting.ahead, urns, 0, indices, link)
            _ask_ahead(setting.ahead, urns, nodes, indices, link)
            red = add_weighed(red, load(urns, indices[link]), setting.weights, link)
            black = add_weighed(black, load(urns, nodes + indices[link]), setting.weights, link)
        share = red / (red + black)
        store(exposure, node, share)
        exposure_sum += share
        if setting.kinds[BLACK] == WEIGHTED and amounts[BLACK, node]:
            store(scores, BLACK, multiply_add(share, amounts[BLACK, node], load(scores, BLACK)))
        if setting.kinds[RED] == WEIGHTED and amounts[RED, node]:
            store(scores, RED, multiply_add(1.0 - share, amounts[RED, node], load(scores, RED)))
    store(state.curves, 4 * step + EXPOSURE, exposure_sum / nodes)
    store(state.curves, 4 * step + SUSCEPTIBILITY, susceptibility / (nodes - empty_urns))


@inlined
def _ask_ahead(ahead: int | None, urns: Floats, first_row: int, indices: Ints, link: int) -> None:
    if ahead is not None:
        prefetch_lanes(urns, first_row + indices[np.uint64(min(link + ahead, len(indices) - 1))])


@inlined
def _weighed(balls: Any, weights: Floats | None, link: int) -> Any:
    if weights is None:
        return balls
    return balls * weights[link]


@inlined
def add_weighed(total: Any, balls: Any, weights: Floats | None, link: int) -> Any:
    if weights is None:
        return total + balls
    return multiply_add(balls, weights[link], total)


# Nodes whose random words are made together, few enough for the first-level cache.
TILE = 64

_child_key = inlined(uniforms.child_key)
_join = inlined(uniforms.join)
_SPACING, _CENTRE = uniforms.SPACING, uniforms.CENTRE


@kernel
def advance(setting: PackedProcess, state: Buffers, first_trial: int, first_step: int, last_step: int) -> None:
    """Runs the steps from first to last. Step 0 draws nothing: it fills the urns and sums the super urns."""
    red_kind, black_kind = setting.kinds
    window, sizes_known = setting.window, len(setting.known_sizes) > 0
    for step in range(first_step, last_step + 1):
        if window and step and (step - 1) % window == 0:
            _fold_window(setting, state, step == 1)
        key_trials(state.trial_keys, setting.step_keys[step], first_trial)
        if step == 0:
            _fill(state.urns, setting.initial)
        # Constant arguments give the study's two cases copies with no branches, whose sums stay in registers.
        elif sizes_known and not window:
            _draw_and_update(setting, state, step, FIXED, FIXED, 0, True)
        elif red_kind == FIXED and black_kind == WEIGHTED and not window:
            _draw_and_update(setting, state, step, FIXED, WEIGHTED, 0, False)
        else:
            _draw_and_update(setting, state, step, red_kind, black_kind, window, sizes_known)
        if sizes_known:
            observe_red(setting, state, step)
        else:
            observe_both(setting, state, step)


@inlined
def _fill(urns: Floats, balls: Floats) -> None:
    nodes = balls.shape[1]
    for colour in (RED, BLACK):
        for node in range(nodes):
            store(urns, colour * nodes + node, splat(balls[colour, node]))


@inlined
def _draw_and_update(
    setting: PackedProcess, state: Buffers, step: int, red_kind: int, black_kind: int, window: int, sizes_known: bool
) -> None:
    red_amounts, black_amounts = setting.amounts[RED], setting.amounts[BLACK]
    urns, exposure, given, words = state.urns, state.exposure, state.given, state.words
    kept, recent = state.kept, state.recent
    nodes = len(exposure)
    slot = 2 * nodes * ((step - 1) % window) if window else 0
    red_effort, black_effort = setting.efforts[RED, step], setting.efforts[BLACK, step]
    red_scale, red_base = _scaling(setting.budgets[RED], load(state.scores, RED))
    black_scale, black_base = _scaling(setting.budgets[BLACK], load(state.scores, BLACK))

    infected = wasted = splat(0.0)
    for start in range(0, nodes, TILE):
        stop = min(start + TILE, nodes)
        random_words(words, setting.node_keys[start:stop], state.trial_keys)
        for node in range(np.uint32(start), np.uint32(stop)):  # unsigned, to spare the test for negative indices
            share = load(exposure, node)
            drew_red = draws_red(load(words, node - start), share)
            infected += drew_red

            offer = _offer(red_kind, red_effort * red_amounts[node], 1.0 - share, red_scale, red_base, given, node)
            _add(urns, kept, recent, window, slot, node, drew_red, offer)
            if sizes_known:
                wasted = multiply_add(drew_red, offer, wasted)
            elif black_kind == GIVEN or black_amounts[node]:
                amount = black_effort * black_amounts[node]
                offer = _offer(black_kind, amount, share, black_scale, black_base, given, nodes + node)
                _add(urns, kept, recent, window, slot, nodes + node, 1.0 - drew_red, offer)
                wasted = multiply_add(drew_red, offer, wasted)
    store(state.curves, 4 * step + INFECTED, infected)
    store(state.curves, 4 * step + WASTED, wasted)


@inlined
def draws_red(words: Any, share: Any) -> Any:
    return below(multiply_add(signed_reals(words), _SPACING, _CENTRE), share)


@inlined
def key_trials(trial_keys: Ints, step_key: Any, first_trial: int) -> None:
    for lane in range(LANES):
        key = _child_key(step_key, np.uint64(first_trial + lane))
        trial_keys[0, lane], trial_keys[1, lane] = np.uint32(key), np.uint32(key >> np.uint64(32))


@inlined
def random_words(words: Ints, node_keys: Ints, trial_keys: Ints) -> None:
    """A tile's random words. In a loop of their own, the slow multiplications overlap."""
    low, high = load(trial_keys, 0), load(trial_keys, 1)
    for row in range(len(node_keys)):
        store(words, row, _join(low ^ node_keys[row, 0], high ^ node_keys[row, 1]))


@inlined
def _scaling(budget: float, score: Any) -> Any:
    """(scale, base) such that amount * (share * scale + base) spends the budget, even if no score counts."""
    counts = below(NEGLIGIBLE, score)
    return counts * budget / at_least(score, NEGLIGIBLE), 1.0 - counts


@inlined
def _offer(kind: int, amount: float, rival_share: Any, scale: Any, base: Any, given: Floats, row: int) -> Any:
    if kind == FIXED:
        return splat(amount)
    if kind == WEIGHTED:
        return multiply_add(rival_share, scale, base) * amount
    return load(given, row)


@inlined
def _add(urns: Floats, kept: Floats, recent: Floats, window: int, slot: int, row: int, drew: Any, offer: Any) -> None:
    if window:
        store(urns, row, _remember(kept, recent, slot + row, row, drew * offer))
    else:
        store(urns, row, multiply_add(drew, offer, load(urns, row)))


@inlined
def _remember(kept: Floats, recent: Floats, slot_row: int, row: int, added: Any) -> Any:
    """The urn under finite memory, without subtraction, which would leave crumbs in an urn that is empty.

    Steps come in rounds of `window`. Until its step, a slot holds the initial balls plus what that step keeps
    of the last round; afterwards it holds what the step added. `recent` sums the current round.
    """
    this_round = load(recent, row) + added
    balls = load(kept, slot_row) + this_round
    store(recent, row, this_round)
    store(kept, slot_row, added)
    return balls


@inlined
def _fold_window(setting: PackedProcess, state: Buffers, first_round: bool) -> None:
    """Turns a round's additions into what each step of the next round keeps of them."""
    kept, recent = state.kept, state.recent
    nodes = len(state.exposure)
    _fill(recent, setting.initial)
    for slot in range(setting.window - 1, -1, -1):
        for row in range(nodes if len(setting.known_sizes) else 2 * nodes):
            later = load(recent, row)
            if slot == 0:
                store(recent, row, splat(0.0))
            elif not first_round:
                store(recent, row, later + load(kept, 2 * nodes * slot + row))
            store(kept, 2 * nodes * slot + row, later)


# Adding this, and taking it off again, rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52


@kernel
def add_node_sums(
    setting: PackedProcess, state: Buffers, drawn_from: Floats, step: int, counted: Floats, order: Ints, sums: Ints
) -> None:
    """Just after the step, while the trials' keys are still those that it drew with."""
    for start in range(0, len(order), TILE):
        stop = min(start + TILE, len(order))
        random_words(state.words, setting.node_keys[start:stop], state.trial_keys)
        for node in range(start, stop):
            drew_red = draws_red(load(state.words, node - start), load(drawn_from, node))
            sums[INFECTED, order[node]] += _units(drew_red, counted)
    nodes, known = len(order), setting.known_sizes
    for node in range(nodes):
        red = load(state.urns, node)
        if len(known):
            size = splat(known[0, nodes + node] + setting.held[step] * known[1, nodes + node])
        else:
            size = red + load(state.urns, nodes + node)
        sums[EXPOSURE, order[node]] += _units(load(state.exposure, node), counted)
        sums[SUSCEPTIBILITY, order[node]] += _units(red / at_least(size, _SMALLEST), counted)
        sums[OCCUPIED, order[node]] += _units(below(0.0, size), counted)


@inlined
def _units(shares: Any, counted: Floats) -> int:
    return int(lane_sum((shares * UNIT + _ROUNDER - _ROUNDER) * load(counted, 0)))
