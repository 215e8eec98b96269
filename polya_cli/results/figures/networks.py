"""Pictures of a network with a number on each node. One too large to draw is summarised by degree."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.basics.wording import counted, stand_in_line
from polya_cli.networks.network import Network
from polya_cli.networks.structure import edge_ends
from polya_cli.results.figures.positions import is_drawable, positions
from polya_cli.results.figures.style import new_figure, shortened

BLACK, RED = "#000000", "#C62828"
# Up to this many nodes, each is named.
_NAMED_NODES = 40


class Subject(NamedTuple):
    title: str
    warning: str | None
    degree: Ints
    # None if it is too large to draw.
    network: Network | None

    @classmethod
    def of(cls, network: Network, what: str) -> "Subject":
        title = f"{network.origin.name} ({counted(network.nodes, 'node')}): {what}"
        warning = stand_in_line(name) if (name := network.origin.stands_in_for) else None
        return cls(title, warning, network.degree, network if is_drawable(network) else None)

    @property
    def dot(self) -> float:
        """The area of an ordinary node, in square points."""
        return float(np.clip(4500 / len(self.degree), 1.2, 60))


def targets_figure(subject: Subject, sets: dict[str, Mask]) -> Figure:
    figure, panels = _panels(subject, [f"{name}: {counted(int(mask.sum()), 'target')}" for name, mask in sets.items()])
    for axes, mask in zip(panels, sets.values(), strict=True):
        if subject.network is None:
            _by_degree(axes, subject.degree, mask.astype(float), "share of nodes targeted", BLACK)
        else:
            # The fewer the targets, the larger they must be to be found.
            area = max(3 * subject.dot, min(40, 3000 / max(int(mask.sum()), 1)))
            _marked(axes, subject.network, np.where(mask, area, 0.0), subject.dot, BLACK)
    return figure


def amounts_figure(subject: Subject, given: Mapping[str, ArrayLike], colours: tuple[str, ...] = (BLACK,)) -> Figure:
    """A node's area is its amount, on one scale for all panels."""
    amounts = {name: np.asarray(values, float) for name, values in given.items()}
    largest = max(float(values.max()) for values in amounts.values())
    total = max(float(values.sum()) for values in amounts.values())
    # No node is huge, and together they leave most of the panel clear.
    area_per_ball = min(450 / largest, 9000 / total) if largest else 0.0
    titles = [
        f"{shortened(name)}\narea is amount; the largest is {values.max():.4g}" for name, values in amounts.items()
    ]
    figure, panels = _panels(subject, titles if subject.network else [shortened(name) for name in amounts])
    for axes, values, colour in zip(panels, amounts.values(), colours, strict=True):
        if subject.network is None:
            _by_degree(axes, subject.degree, values, "mean amount", colour)
        else:
            _marked(axes, subject.network, values * area_per_ball, min(subject.dot, 12), colour)
    return figure


def exposure_figure(subject: Subject, exposures: dict[str, Floats]) -> Figure:
    figure, panels = _panels(
        subject, [f"{shortened(name)}: mean {values.mean():.3f}" for name, values in exposures.items()]
    )
    for axes, values in zip(panels, exposures.values(), strict=True):
        if subject.network is None:
            _by_degree(axes, subject.degree, values, "mean final exposure", RED)
            axes.set_ylim(0, 1)
            continue
        areas = subject.dot * np.minimum(2 + subject.degree / max(subject.degree.mean(), 1), 12)
        places, order = _backdrop(axes, subject.network, areas), np.argsort(subject.degree, kind="stable")
        dots = axes.scatter(
            places[order, 0],
            places[order, 1],
            s=areas[order],
            c=values[order],
            cmap="RdYlBu_r",
            norm=Normalize(0, 1),
            linewidths=0.2,
            edgecolors="0.3",
        )
    if subject.network is not None:
        figure.colorbar(dots, ax=panels, shrink=0.6, label="final exposure (the red share of the super urn)")
    return figure


def _panels(subject: Subject, titles: list[str]) -> tuple[Figure, list[Axes]]:
    rows, columns = (2, 2) if len(titles) == 4 else (1, len(titles))
    width, height = (7.5, 6.8) if len(titles) == 1 else (11.5, 0.7 + 4.7 * rows)
    title = subject.title + ("" if subject.network else ". Too large to draw, so summarised by degree")
    figure = new_figure(width, height, title, subject.warning)
    return figure, [figure.add_subplot(rows, columns, place + 1, title=name) for place, name in enumerate(titles)]


def _backdrop(axes: Axes, network: Network, areas: Floats) -> Floats:
    """Draws the edges, and the names clear of nodes of those areas. Returns the nodes' places."""
    places, (sources, targets) = positions(network), edge_ends(network)
    # One broken line is far quicker to draw than a line for each edge.
    breaks = np.full((network.edges, 2), np.nan)
    line = np.stack([places[sources], places[targets], breaks], axis=1).reshape(-1, 2)
    width = float(np.clip(14 / np.sqrt(network.edges + 1), 0.05, 0.9))
    axes.plot(*line.T, color="0.72", linewidth=width, zorder=0, rasterized=network.edges > 20_000)
    # A flat layout still gets a panel of some height.
    axes.update_datalim([(0, side * 0.35 * np.ptp(places[:, 0])) for side in (-1, 1)])
    axes.set_aspect("equal")
    axes.set_axis_off()
    if network.nodes <= _NAMED_NODES:
        axes.margins(0.1)
        for label, place, away in zip(network.labels, places, 2 + 0.4 * np.sqrt(areas), strict=True):
            axes.annotate(shortened(label), place, (away, away), textcoords="offset points", size=9, color="#0072B2")
    return places


def _marked(axes: Axes, network: Network, areas: Floats, pale_area: float, colour: str) -> None:
    """Nodes with no area are small and pale."""
    xs, ys = _backdrop(axes, network, np.maximum(areas, pale_area)).T
    marked = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
    axes.scatter(xs[areas == 0], ys[areas == 0], pale_area, "#9DB7CC", linewidths=0)
    axes.scatter(xs[marked], ys[marked], np.maximum(areas[marked], 1.0), colour, linewidths=0.25, edgecolors="white")


def _by_degree(axes: Axes, degree: Ints, values: Floats, label: str, colour: str) -> None:
    band = np.frexp(degree)[1]
    counts = np.bincount(band)
    used = np.flatnonzero(counts)
    axes.bar(range(len(used)), np.bincount(band, values)[used] / counts[used], color=colour)
    spans = [str(top) if top < 2 else f"{2 ** (top - 1)}–{2**top - 1}" for top in used.tolist()]
    names = [f"{span} ({count:,})" for span, count in zip(spans, counts[used], strict=True)]
    axes.set_xticks(range(len(used)), names, rotation=40, ha="right", fontsize=8)
    axes.set(xlabel="degree (nodes)", ylabel=label)
