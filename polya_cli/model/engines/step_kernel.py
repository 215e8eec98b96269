"""The compiled step: one pass to draw and update, and then one to sum the super urns."""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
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
from polya_cli.model.batch import INFECTED, WASTED
from polya_cli.model.engines import uniforms
from polya_cli.model.engines.observe_kernel import observe_both, observe_red
from polya_cli.model.engines.packing import FIXED, GIVEN, WEIGHTED, Setting, State
from polya_cli.model.offers import NEGLIGIBLE
from polya_cli.model.process import BLACK, RED

# Nodes whose random words are made together, few enough for the first-level cache.
TILE = 64

_child_key = inlined(uniforms.child_key)
_join = inlined(uniforms.join)
_SPACING, _CENTRE = uniforms.SPACING, uniforms.CENTRE


@kernel
def advance(setting: Setting, state: State, first_trial: int, first_step: int, last_step: int) -> None:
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
    setting: Setting, state: State, step: int, red_kind: int, black_kind: int, window: int, sizes_known: bool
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
