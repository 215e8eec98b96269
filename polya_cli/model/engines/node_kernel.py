"""Adds one step of a batch to each node's sums over trials, (4, nodes). `counted` is 1 in the lanes that count."""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import kernel
from polya_cli.compiled.lanes import at_least, below, inlined, lane_sum, load, splat
from polya_cli.model.batch import EXPOSURE, INFECTED, OCCUPIED, SUSCEPTIBILITY, UNIT
from polya_cli.model.engines.packing import Setting, State
from polya_cli.model.engines.step_kernel import TILE, draws_red, key_trials, random_words

_SMALLEST = np.finfo(np.float64).tiny
# Adding this, and taking it off again, rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52


@kernel
def count_draws(
    setting: Setting, state: State, first_trial: int, step: int, counted: Floats, order: Ints, sums: Ints
) -> None:
    """Before the step, while the exposure is still the one that it draws from."""
    key_trials(state.trial_keys, setting.step_keys[step], first_trial)
    for start in range(0, len(order), TILE):
        stop = min(start + TILE, len(order))
        random_words(state.words, setting.node_keys[start:stop], state.trial_keys)
        for node in range(start, stop):
            drew_red = draws_red(load(state.words, node - start), load(state.exposure, node))
            sums[INFECTED, order[node]] += _units(drew_red, counted)


@kernel
def count_shares(setting: Setting, state: State, step: int, counted: Floats, order: Ints, sums: Ints) -> None:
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
