"""One round of the force-directed layout.

Seeded positions for drawing: edges pull, all pairs push, and hubs push harder so that clusters open up.
"""

import math

import numpy as np

from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.simd import lane_sum, load, multiply_add, splat
from polya_cli.network.network import Network, cached_on_network
from polya_cli.utils.arrays import Floats, Ints

# Holds separate components in one picture, and draws long tails in so that the core has room.
_GRAVITY = 0.35


@kernel
def relax(indptr: Ints, indices: Ints, mass: Floats, places: Floats, heat: float) -> None:
    """Moves each node by at most `heat`. The arrays are padded to whole lanes with massless nodes."""
    xs, ys = places[0], places[1]
    for node in range(len(indptr) - 1):
        x, y = xs[node], ys[node]
        push_x = push_y = splat(0.0)
        for row in range(len(mass) // LANES):
            across, up = x - load(xs, row), y - load(ys, row)
            strength = load(mass, row) / multiply_add(across, across, multiply_add(up, up, 0.01))
            push_x, push_y = multiply_add(across, strength, push_x), multiply_add(up, strength, push_y)
        force_x = mass[node] * (lane_sum(push_x) - _GRAVITY * x)
        force_y = mass[node] * (lane_sum(push_y) - _GRAVITY * y)
        stiffness = _GRAVITY * mass[node]
        for other in indices[indptr[node] : indptr[node + 1]]:
            force_x += xs[other] - x
            force_y += ys[other] - y
            stiffness += 1
        scale = min(1 / stiffness, heat / (math.hypot(force_x, force_y) + 1e-12))
        xs[node], ys[node] = x + scale * force_x, y + scale * force_y


# A larger network is summarised instead: its drawing would be a blot, and the layout is quadratic.
MAX_DRAWN_NODES, MAX_DRAWN_EDGES = 8_000, 200_000

_ROUNDS = 150


def is_drawable(network: Network) -> bool:
    return network.nodes <= MAX_DRAWN_NODES and network.edges <= MAX_DRAWN_EDGES


@cached_on_network
def positions(network: Network) -> Floats:
    """Shape (nodes, 2), centred, and wider than tall."""

    nodes = network.nodes
    padded = -(-nodes // LANES) * LANES
    places, mass = np.zeros((2, padded)), np.zeros(padded)
    mass[:nodes] = np.sqrt(network.degree + 1.0)
    radius = 2 * np.sqrt(mass.sum())
    places[:, :nodes] = _start(network).T * radius
    for heat in np.geomspace(radius / 4, radius / 400, _ROUNDS):
        relax(network.indptr, network.indices, mass, places, heat)
    centred = places[:, :nodes].T - places[:, :nodes].mean(axis=1)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]


def _start(network: Network) -> Floats:
    """Random places, averaged over neighbours until the large-scale shape shows."""
    chance, adjacency = np.random.default_rng(0), network.adjacency
    places = chance.normal(size=(network.nodes, 2))
    for _ in range(30):
        places = (places + adjacency @ places) / (network.degree[:, None] + 1)
    # Ranks spread the nodes evenly, and the jitter parts twins.
    ranks = np.argsort(np.argsort(places, axis=0), axis=0) / network.nodes - 0.5
    return ranks + chance.normal(scale=0.01, size=ranks.shape)
