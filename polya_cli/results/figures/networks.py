"""Pictures of a network with a number on each node. One too large to draw is summarised by degree."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.basics.wording import counted
from polya_cli.networks.network import Network
from polya_cli.results.figures.backdrop import Subject as Subject
from polya_cli.results.figures.backdrop import backdrop, by_degree, network_panels
from polya_cli.results.figures.style import shortened

BLACK, RED = "#000000", "#C62828"
_EXPOSURE_COLOURS = "RdYlBu_r"


def targets_figure(subject: Subject, sets: dict[str, Mask]) -> Figure:
    figure, panels = network_panels(
        subject, [f"{name}: {counted(int(mask.sum()), 'target')}" for name, mask in sets.items()]
    )
    for axes, mask in zip(panels, sets.values(), strict=True):
        if subject.network is None:
            by_degree(axes, subject.degree, mask.astype(float), "share of nodes targeted", BLACK)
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
    figure, panels = network_panels(subject, titles if subject.network else [shortened(name) for name in amounts])
    for axes, values, colour in zip(panels, amounts.values(), colours, strict=True):
        if subject.network is None:
            by_degree(axes, subject.degree, values, "mean amount", colour)
        else:
            _marked(axes, subject.network, values * area_per_ball, min(subject.dot, 12), colour)
    return figure


def exposure_figure(subject: Subject, exposures: dict[str, Floats]) -> Figure:
    titles = [f"{shortened(name)}: mean {values.mean():.3f}" for name, values in exposures.items()]
    figure, panels = network_panels(subject, titles)
    for axes, values in zip(panels, exposures.values(), strict=True):
        if subject.network is None:
            by_degree(axes, subject.degree, values, "mean final exposure", RED)
            axes.set_ylim(0, 1)
            continue
        areas = subject.dot * np.minimum(2 + subject.degree / max(subject.degree.mean(), 1), 12)
        exposure_dots(axes, backdrop(axes, subject.network, areas), areas, values)
    if subject.network is not None:
        exposure_scale(figure, panels, "final exposure")
    return figure


def exposure_dots(axes: Axes, places: Floats, areas: Floats, exposure: Floats, marker: str = "o") -> Artist:
    order = np.argsort(areas, kind="stable")
    xs, ys = places[order].T
    return axes.scatter(
        xs, ys, areas[order], exposure[order], marker=marker, cmap=_EXPOSURE_COLOURS, vmin=0, vmax=1, lw=0.2, ec="0.3"
    )


def exposure_scale(figure: Figure, panels: list[Axes], name: str) -> None:
    scale = ScalarMappable(Normalize(0, 1), _EXPOSURE_COLOURS)
    figure.colorbar(scale, ax=panels, shrink=0.6, aspect=30, label=f"{name} (the red share of the super urn)")


def _marked(axes: Axes, network: Network, areas: Floats, pale_area: float, colour: str) -> None:
    """Nodes with no area are small and pale."""
    xs, ys = backdrop(axes, network, np.maximum(areas, pale_area)).T
    marked = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
    axes.scatter(xs[areas == 0], ys[areas == 0], pale_area, "#9DB7CC", linewidths=0)
    axes.scatter(xs[marked], ys[marked], np.maximum(areas[marked], 1.0), colour, linewidths=0.25, edgecolors="white")
