"""The compiled step: one pass to draw and update, one to sum the super urns.

Nodes are in packed order and LANES trials run side by side. An array of shape (2, nodes, LANES) is read as
rows: red's row of node i is i, and black's is nodes + i.
"""

from typing import Any, NamedTuple

import numpy as np

from polya_cli.arrays import Floats, Ints
from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.lanes import (
    at_least,
    below,
    inlined,
    load,
    multiply_add,
    signed_reals,
    splat,
    store,
)
from polya_cli.model import uniforms
from polya_cli.model.batch import EXPOSURE, INFECTED, SUSCEPTIBILITY, WASTED
from polya_cli.model.process import BLACK, NEGLIGIBLE, RED

FIXED, WEIGHTED, GIVEN = range(3)
# Nodes whose random words are made together, few enough for the first-level cache.
TILE = 64

_child_key = inlined(uniforms.child_key)
_join = inlined(uniforms.join)
_SPACING, _CENTRE = uniforms.SPACING, uniforms.CENTRE
_SMALLEST = np.finfo(np.float64).tiny


class Setting(NamedTuple):
    """What is the same in every trial."""

    indptr: Ints
    indices: Ints
    public_node: Ints
    initial: Floats  # (2, nodes)
    kinds: tuple[int, int]  # FIXED, WEIGHTED or GIVEN, for each colour
    amounts: Floats  # (2, nodes): a FIXED offer, or a WEIGHTED one's weights, scaled to the budget
    budgets: tuple[float, float]
    window: int
    # With equal Δ: (nodes, 2), each super urn's first size and its growth in a step. Black is then not kept.
    known_sizes: Floats
    root_keys: Ints


class State(NamedTuple):
    urns: Floats  # (2, nodes, LANES)
    exposure: Floats  # (nodes, LANES)
    scores: Floats  # (2, LANES): the sum that a WEIGHTED offer is divided by
    given: Floats  # (2, nodes, LANES)
    kept: Floats  # (window, 2, nodes, LANES): see _remember
    recent: Floats  # (2, nodes, LANES)
    trial_keys: Ints  # (2, LANES): the low and the high halves
    node_keys: Ints  # (TILE,)
    words: Ints  # (TILE, LANES)
    curves: Floats  # (steps + 1, 4, LANES)


@kernel
def advance(setting: Setting, state: State, first_trial: int, first_step: int, last_step: int) -> None:
    """Runs the steps from first to last. Step 0 draws nothing: it fills the urns and sums the super urns."""
    red_kind, black_kind = setting.kinds
    window, sizes_known = setting.window, len(setting.known_sizes) > 0
    for step in range(first_step, last_step + 1):
        if window and step and (step - 1) % window == 0:
            _fold_window(setting, state, step == 1)
        if step == 0:
            _fill(state.urns, setting.initial)
        # Constant arguments give the study's two cases copies with no branches, whose sums stay in registers.
        elif sizes_known and not window:
            _draw_and_update(setting, state, first_trial, step, FIXED, FIXED, 0, True)
        elif red_kind == FIXED and black_kind == WEIGHTED and not window:
            _draw_and_update(setting, state, first_trial, step, FIXED, WEIGHTED, 0, False)
        else:
            _draw_and_update(setting, state, first_trial, step, red_kind, black_kind, window, sizes_known)
        _sum_super_urns(setting, state, step)


@inlined
def _fill(urns: Floats, balls: Floats) -> None:
    nodes = balls.shape[1]
    for colour in (RED, BLACK):
        for node in range(nodes):
            store(urns, colour * nodes + node, splat(balls[colour, node]))


@inlined
def _sum_super_urns(setting: Setting, state: State, step: int) -> None:
    indptr, indices, amounts, known_sizes = (
        setting.indptr,
        setting.indices,
        setting.amounts,
        setting.known_sizes,
    )
    urns, exposure = state.urns, state.exposure
    nodes = len(exposure)
    exposure_sum = splat(0.0)
    if len(known_sizes):
        held = min(step, setting.window) if setting.window else step
        for node in range(nodes):
            red = load(urns, indices[indptr[node]])
            for link in range(indptr[node] + np.uint32(1), indptr[node + 1]):
                red += load(urns, indices[link])
            share = red * (1.0 / (known_sizes[node, 0] + held * known_sizes[node, 1]))
            store(exposure, node, share)
            exposure_sum += share
    else:
        red_score = black_score = splat(0.0)
        red_is_weighted = setting.kinds[RED] == WEIGHTED
        for node in range(nodes):
            first = indices[indptr[node]]
            red, black = load(urns, first), load(urns, nodes + first)
            for link in range(indptr[node] + np.uint32(1), indptr[node + 1]):
                red += load(urns, indices[link])
                black += load(urns, nodes + indices[link])
            share = red / (red + black)
            store(exposure, node, share)
            exposure_sum += share
            black_score += share * amounts[BLACK, node]
            if red_is_weighted:
                red_score += (1.0 - share) * amounts[RED, node]
        store(state.scores, RED, red_score)
        store(state.scores, BLACK, black_score)
    store(state.curves, 4 * step + EXPOSURE, exposure_sum / nodes)


@inlined
def _draw_and_update(
    setting: Setting,
    state: State,
    first_trial: int,
    step: int,
    red_kind: int,
    black_kind: int,
    window: int,
    sizes_known: bool,
) -> None:
    initial, amounts, public_node = setting.initial, setting.amounts, setting.public_node
    urns, exposure, given, words = state.urns, state.exposure, state.given, state.words
    kept, recent = state.kept, state.recent
    nodes = len(exposure)
    held = min(step, window) if window else step
    slot = 2 * nodes * ((step - 1) % window) if window else 0
    red_scale, red_base = _scaling(setting.budgets[RED], load(state.scores, RED))
    black_scale, black_base = _scaling(setting.budgets[BLACK], load(state.scores, BLACK))
    node_root = _key_step(setting.root_keys, state.trial_keys, first_trial, step)

    infected = susceptibility = wasted = splat(0.0)
    empty_urns, always_empty = splat(0.0), 0
    for start in range(0, nodes, TILE):
        stop = min(start + TILE, nodes)
        _random_words(state, node_root, public_node[start:stop])
        for node in range(
            np.uint32(start), np.uint32(stop)
        ):  # unsigned, to spare the test for negative indices
            share = load(exposure, node)
            drew_red = below(multiply_add(signed_reals(load(words, node - start)), _SPACING, _CENTRE), share)
            infected += drew_red

            offer = _offer(red_kind, amounts[RED, node], 1.0 - share, red_scale, red_base, given, node)
            red = _add(urns, kept, recent, window, slot, node, drew_red * offer)
            if sizes_known:
                wasted += drew_red * offer
                size = initial[RED, node] + initial[BLACK, node] + held * amounts[RED, node]
                if size > 0:
                    susceptibility += red * (1.0 / size)
                else:
                    always_empty += 1
                continue

            offer = _offer(
                black_kind, amounts[BLACK, node], share, black_scale, black_base, given, nodes + node
            )
            unused = drew_red * offer
            wasted += unused
            sizes = red + _add(urns, kept, recent, window, slot, nodes + node, offer - unused)
            if initial[RED, node] + initial[BLACK, node] == 0:
                empty_urns += below(sizes, _SMALLEST)
                sizes = at_least(sizes, _SMALLEST)
            susceptibility += red / sizes

    store(state.curves, 4 * step + INFECTED, infected)
    store(state.curves, 4 * step + SUSCEPTIBILITY, susceptibility / (nodes - always_empty - empty_urns))
    store(state.curves, 4 * step + WASTED, wasted)


@inlined
def _key_step(root_keys: Ints, trial_keys: Ints, first_trial: int, step: int) -> Any:
    """Fills in the trials' keys for this step, and returns the root of the nodes' keys."""
    trial_root = _child_key(root_keys[1], np.uint64(step))
    for lane in range(LANES):
        key = _child_key(trial_root, np.uint64(first_trial + lane))
        trial_keys[0, lane], trial_keys[1, lane] = np.uint32(key), np.uint32(key >> np.uint64(32))
    return _child_key(root_keys[0], np.uint64(step))


@inlined
def _random_words(state: State, node_root: Any, public_nodes: Ints) -> None:
    """A tile's random words. In loops of their own, the long chains of multiplications overlap."""
    node_keys, words = state.node_keys, state.words
    for row in range(len(public_nodes)):
        node_keys[row] = _child_key(node_root, public_nodes[row])
    low, high = load(state.trial_keys, 0), load(state.trial_keys, 1)
    for row in range(len(public_nodes)):
        store(words, row, _join(low ^ node_keys[row], high ^ (node_keys[row] >> np.uint64(32))))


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
def _add(urns: Floats, kept: Floats, recent: Floats, window: int, slot: int, row: int, added: Any) -> Any:
    balls = _remember(kept, recent, slot + row, row, added) if window else load(urns, row) + added
    store(urns, row, balls)
    return balls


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
def _fold_window(setting: Setting, state: State, first_round: bool) -> None:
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
