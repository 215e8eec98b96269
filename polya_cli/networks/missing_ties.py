"""A network that is partly unknown."""

from dataclasses import replace

import numpy as np

from polya_cli.basics.wording import counted
from polya_cli.networks.network import Network

# Keeps these draws apart from all others that follow from the same seed.
_PURPOSE = int.from_bytes(b"ties")


def with_missing_ties(network: Network, share: float | None, seed: int) -> Network:
    """Drops that share of the edges at random, each in both directions, and keeps the nodes.

    For one seed, a larger share drops the same edges and more.
    """
    if not share:
        return network
    nodes = np.repeat(np.arange(network.nodes), network.degree)
    pairs = np.minimum(nodes, network.indices) * network.nodes + np.maximum(nodes, network.indices)
    edge = np.unique(pairs, return_inverse=True)[1]
    # numpy promises that a bit generator's raw stream never changes.
    draws = np.random.PCG64(np.random.SeedSequence([_PURPOSE, seed])).random_raw(network.edges)
    dropped = round(share * network.edges)
    stays = np.ones(network.edges, bool)
    stays[np.argsort(draws, kind="stable")[:dropped]] = False
    kept = stays[edge]
    weights = None if network.tie_weights is None else network.tie_weights[kept]
    notes = (*network.origin.notes, f"{counted(dropped, 'edge')} dropped at random")
    return replace(
        network,
        indptr=np.searchsorted(nodes[kept], np.arange(network.nodes + 1)).astype(np.int32),
        indices=network.indices[kept],
        tie_weights=None if weights is None or (weights == 1).all() else weights,
        origin=replace(network.origin, notes=notes),
    )
