"""Seeded positions for drawing: edges pull, all pairs push, and hubs push harder so that clusters open up."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.networks.network import Network
from polya_cli.networks.structure import remembered

# A larger network is summarised instead: its drawing would be a blot, and the layout is quadratic.
MAX_DRAWN_NODES, MAX_DRAWN_EDGES = 8_000, 200_000

_ROUNDS = 150


def is_drawable(network: Network) -> bool:
    return network.nodes <= MAX_DRAWN_NODES and network.edges <= MAX_DRAWN_EDGES


@remembered
def positions(network: Network) -> Floats:
    """Shape (nodes, 2), centred, and wider than tall."""
    from polya_cli.results.figures.forces import relax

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
