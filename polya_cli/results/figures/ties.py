"""A network's ties as they are drawn: which of them, how thick, and which way they point."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.networks.network import Network
from polya_cli.networks.structure import edge_ends, remembered

# More would be a blot. Time and the page's size grow with them.
MAX_TIES = 30_000
_MAX_ARROWS = 3_000
# A broken line is far quicker to draw than a line for each tie, but the renderer holds every pixel of a line at once.
_TIES_IN_A_LINE = 200
_GREY = "0.72"


class Ties(NamedTuple):
    first: Ints
    second: Ints
    # How much the first's urn counts for the second, and the second's for the first.
    forward: Floats
    backward: Floats

    @property
    def strength(self) -> Floats:
        return np.maximum(self.forward, self.backward)


@remembered
def drawn_ties(network: Network) -> Ties:
    """Of too many, a seeded sample that favours heavy ties and those of nodes that have few."""
    first, second = edge_ends(network)
    forward = backward = np.ones(len(first))
    if network.tie_weights is not None:
        rows = np.repeat(np.arange(network.nodes), network.degree)
        later = np.flatnonzero(rows > network.indices)
        forward = network.tie_weights[later[np.argsort(network.indices[later], kind="stable")]]
        backward = network.tie_weights[rows < network.indices]
    ties = Ties(first, second, forward, backward)
    if len(first) <= MAX_TIES:
        return ties
    worth = ties.strength / np.minimum(network.degree[first], network.degree[second])
    kept = np.sort(np.argsort(-worth / np.random.default_rng(0).exponential(size=len(first)))[:MAX_TIES])
    return Ties(first[kept], second[kept], forward[kept], backward[kept])


def ties_key(network: Network, *, arrows_on_zoom: bool = False) -> str:
    """What a reader must know to read the ties."""
    ties = drawn_ties(network)
    arrows = np.count_nonzero(ties.forward != ties.backward)
    too_many = arrows > _MAX_ARROWS and not arrows_on_zoom
    remarks = {
        f"{MAX_TIES:,} of the {network.edges:,} ties are drawn.": network.edges > MAX_TIES,
        "Heavier ties are thicker.": len(np.unique(ties.strength)) > 1,
        "An arrow shows the way in which a tie counts more.": arrows and not too_many,
        "There are too many ties to show their direction.": too_many,
    }
    return " ".join(remark for remark, holds in remarks.items() if holds)


def thickness(ties: Ties) -> Floats:
    """From ½ to 3 times an ordinary line, in steps of ½."""
    if len(np.unique(ties.strength)) < 2:
        return np.ones(len(ties.first))
    return np.maximum(np.round(6 * np.sqrt(ties.strength / ties.strength.max())), 1) / 2


def draw_ties(axes: Axes, network: Network, places: Floats) -> None:
    ties = drawn_ties(network)
    starts, ends, count = places[ties.first], places[ties.second], len(ties.first)
    strokes = np.stack([starts, ends, np.full((count, 2), np.nan)], axis=1)
    ordinary, widths = float(np.clip(14 / np.sqrt(count + 1), 0.05, 0.9)), thickness(ties)
    for width in np.unique(widths):
        alike = strokes[widths == width]
        lines = [alike[at : at + _TIES_IN_A_LINE].reshape(-1, 2) for at in range(0, len(alike), _TIES_IN_A_LINE)]
        drawn = LineCollection(lines, colors=_GREY, linewidths=ordinary * width, zorder=0, rasterized=count > 20_000)
        axes.add_collection(drawn, autolim=False)
    way = np.sign(ties.forward - ties.backward)
    if 0 < np.count_nonzero(way) <= _MAX_ARROWS:
        length = np.ptp(places[:, 0]) * np.clip(0.2 / np.sqrt(count), 0.005, 0.03)
        heads = _heads((starts + ends)[way != 0] / 2, ((ends - starts) * way[:, None])[way != 0], length)
        axes.add_collection(PolyCollection(list(heads), facecolors="0.5", linewidths=0, zorder=0.5), autolim=False)


def _heads(middles: Floats, spans: Floats, length: float) -> Floats:
    along = length / 2 * spans / np.maximum(np.hypot(*spans.T), 1e-12)[:, None]
    across = 0.6 * along[:, ::-1] * [-1, 1]
    return np.stack([middles + along, middles - along + across, middles - along - across], axis=1)
