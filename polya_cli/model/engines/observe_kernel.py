"""The compiled step's second pass, which sums the super urns."""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.lanes import at_least, below, inlined, load, multiply_add, splat, store
from polya_cli.compiled.prefetch import prefetch_lanes
from polya_cli.model.batch import EXPOSURE, SUSCEPTIBILITY
from polya_cli.model.engines.packing import WEIGHTED, Setting, State
from polya_cli.model.process import BLACK, RED

_ONE = np.uint32(1)
_SMALLEST = np.finfo(np.float64).tiny


@inlined
def observe_red(setting: Setting, state: State, step: int) -> None:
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
def observe_both(setting: Setting, state: State, step: int) -> None:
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
