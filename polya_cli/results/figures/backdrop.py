"""What every picture of a network shares: the panels, the ties and names, and the summary of one too large to draw."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.basics.wording import counted, stand_in_line
from polya_cli.networks.network import Network
from polya_cli.results.figures.positions import is_drawable, positions
from polya_cli.results.figures.style import new_figure, shortened
from polya_cli.results.figures.ties import draw_ties, ties_key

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


def network_panels(subject: Subject, titles: list[str], key: str = "") -> tuple[Figure, list[Axes]]:
    """`key` says how to read the nodes."""
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    width, height = (7.5, 6.8) if len(titles) == 1 else (11.5, 0.7 + 9.4 / columns * rows)
    title = subject.title + ("" if subject.network else ". Too large to draw, so summarised by degree")
    footnote = f"{key} {ties_key(subject.network)}".strip() if subject.network else ""
    figure = new_figure(width, height, title, subject.warning, footnote)
    return figure, [figure.add_subplot(rows, columns, place + 1, title=name) for place, name in enumerate(titles)]


def backdrop(axes: Axes, network: Network, areas: Floats) -> Floats:
    """Draws the ties, and the names clear of nodes of those areas. Returns the nodes' places."""
    places = positions(network)
    draw_ties(axes, network, places)
    # A flat layout still gets a panel of some height.
    axes.update_datalim([*places, *((0, side * 0.35 * np.ptp(places[:, 0])) for side in (-1, 1))])
    axes.set_aspect("equal")
    axes.set_axis_off()
    if network.nodes <= _NAMED_NODES:
        axes.margins(0.1)
        names = map(with_name, network.labels, network.names or network.labels)
        for name, place, away in zip(names, places, 2 + 0.4 * np.sqrt(areas), strict=True):
            axes.annotate(shortened(name), place, (away, away), textcoords="offset points", size=9, color="#0072B2")
    return places


def with_name(label: str, name: str | None) -> str:
    return f"{name} ({label})" if name and name != label else label


def by_degree(axes: Axes, degree: Ints, values: Floats, label: str, colour: str) -> None:
    band = np.frexp(degree)[1]
    counts = np.bincount(band)
    used = np.flatnonzero(counts)
    axes.bar(range(len(used)), np.bincount(band, values)[used] / counts[used], color=colour)
    spans = [str(top) if top < 2 else f"{2 ** (top - 1)}–{2**top - 1}" for top in used.tolist()]
    names = [f"{span} ({count:,})" for span, count in zip(spans, counts[used], strict=True)]
    axes.set_xticks(range(len(used)), names, rotation=40, ha="right", fontsize=8)
    axes.set(xlabel="degree (nodes)", ylabel=label)
