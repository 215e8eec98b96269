"""The loops of the expected exposure. The lanes hold quadrature points, and docs/methods.md has the formulas.

Nodes are in packed order, but for `black_offer` and the gradients. Red's gradient is left out where it is None.
"""

from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.calls import kernel
from polya_cli.compiled.lanes import exp, lane_sum, load, multiply_add, splat, store

# The columns of `urns`.
SUPER_RED, SIZE, RED_SHARE, BLACK_SHARE = range(4)


@kernel
def prepare(urns: Floats, red_offer: Floats, points: Floats, weights: Floats, prepared: Floats) -> None:
    """The two factors that black's offer does not change: p·exp(-ty) and w·exp(-tT)."""
    for group in range(len(points)):
        t, weight, rows = load(points, group), load(weights, group), prepared[group]
        offer, discount = 0.0, splat(1.0)
        for node in range(len(urns)):
            if red_offer[node] != offer:
                offer = red_offer[node]
                discount = exp(t * -offer)
            store(rows, 2 * node, discount * urns[node, RED_SHARE])
            store(rows, 2 * node + 1, exp(t * -urns[node, SIZE]) * weight)


@kernel
def evaluate(
    links: Any,
    link_weights: Floats | None,
    urns: Floats,
    black_offer: Floats,
    red_offer: Floats,
    points: Floats,
    prepared: Floats,
    scratch: Floats,
    by_black: Floats,
    by_red: Floats | None,
) -> float:
    """`links` holds the order of the nodes, then indptr and indices of A, and then of its transpose."""
    for node in range(len(urns)):
        by_black[node] = 0.0
        if by_red is not None:
            by_red[node] = 0.0
    if link_weights is None:
        return _by_nodes(links, urns, black_offer, red_offer, points, prepared, scratch, by_black, by_red)
    return _by_links(links, link_weights, urns, black_offer, red_offer, points, prepared, scratch, by_black, by_red)


@kernel
def _by_nodes(
    links: Any,
    urns: Floats,
    black_offer: Floats,
    red_offer: Floats,
    points: Floats,
    prepared: Floats,
    scratch: Floats,
    by_black: Floats,
    by_red: Floats | None,
) -> float:
    """Where every weight is 1, a node's factor is the same in each super urn that holds it."""
    order, indptr, indices, back_indptr, back_indices = links
    nodes = len(urns)
    draws, terms = scratch[0], scratch[1]  # per node: (φ, q) and (W, W·M)
    value = splat(0.0)
    for group in range(len(points)):
        t, fixed, last_offer, discount = load(points, group), prepared[group], 0.0, splat(1.0)
        for node in range(nodes):
            offer, if_red = black_offer[order[node]], load(fixed, 2 * node)
            # Most nodes are offered nothing, or all the same, and need no exponential.
            if offer and offer != last_offer:
                last_offer, discount = offer, exp(t * -offer)
            phi = multiply_add(discount if offer else splat(1.0), urns[node, BLACK_SHARE], if_red)
            store(draws, 2 * node, phi)
            store(draws, 2 * node + 1, if_red / phi)
        for node in range(nodes):
            product, red = load(fixed, 2 * node + 1), splat(urns[node, SUPER_RED])
            for link in range(indptr[node], indptr[node + 1]):
                other = indices[link]
                product *= load(draws, 2 * other)
                red = multiply_add(load(draws, 2 * other + 1), red_offer[other], red)
            store(terms, 2 * node, product)
            store(terms, 2 * node + 1, product * red)
            value += product * red
        for node in range(nodes):
            products = reds = splat(0.0)
            for link in range(back_indptr[node], back_indptr[node + 1]):
                products += load(terms, 2 * back_indices[link])
                reds += load(terms, 2 * back_indices[link] + 1)
            q = load(draws, 2 * node + 1)
            black_pull = t * (1.0 - q)
            v = black_pull * q * red_offer[node]
            by_black[order[node]] += lane_sum(products * v - black_pull * reds) / nodes
            if by_red is not None:
                by_red[order[node]] += lane_sum(products * (q - v) - t * q * reds) / nodes
    return lane_sum(value) / nodes


@kernel
def _by_links(
    links: Any,
    weights: Floats,
    urns: Floats,
    black_offer: Floats,
    red_offer: Floats,
    points: Floats,
    prepared: Floats,
    scratch: Floats,
    by_black: Floats,
    by_red: Floats | None,
) -> float:
    """With weights, each link has a factor of its own."""
    order, indptr, indices = links[:3]
    nodes = len(urns)
    chances, pulls = scratch[0], scratch[1]  # q for each link of one row, and both gradients for each node
    value = splat(0.0)
    for row in range(2 * nodes):
        store(pulls, row, splat(0.0))
    for group in range(len(points)):
        t, fixed = load(points, group), prepared[group]
        for node in range(nodes):
            product, red = load(fixed, 2 * node + 1), splat(urns[node, SUPER_RED])
            first = np.intp(indptr[node])
            for link in range(first, indptr[node + 1]):
                other = indices[link]
                x, y = weights[link] * black_offer[order[other]], weights[link] * red_offer[other]
                if_red = exp(t * -y) * urns[other, RED_SHARE]
                phi = multiply_add(exp(t * -x) if x else splat(1.0), urns[other, BLACK_SHARE], if_red)
                q = if_red / phi
                store(chances, link - first, q)
                product *= phi
                red = multiply_add(q, y, red)
            value += product * red
            for link in range(first, indptr[node + 1]):
                other, q, counted = indices[link], load(chances, link - first), product * weights[link]
                y, black_pull = weights[link] * red_offer[other], t * (1.0 - q)
                store(pulls, 2 * other, load(pulls, 2 * other) + counted * black_pull * (q * y - red))
                if by_red is not None:
                    by_ball = counted * q * (1.0 - black_pull * y - t * red)
                    store(pulls, 2 * other + 1, load(pulls, 2 * other + 1) + by_ball)
    for node in range(nodes):
        by_black[order[node]] = lane_sum(load(pulls, 2 * node)) / nodes
        if by_red is not None:
            by_red[order[node]] = lane_sum(load(pulls, 2 * node + 1)) / nodes
    return lane_sum(value) / nodes
