"""A network's ties as they are drawn: which of them, how thick, and which way they point.

What every picture of a network shares: the panels, the ties and names, and the summary of one too large to draw.

Pictures of a network with a number on each node. One too large to draw is summarised by degree.

One trial on the network: a strip of steps, or an animation.
"""

import io
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from polya_cli.network.network import Network, cached_on_network, edge_ends
from polya_cli.results.layout import is_drawable, positions
from polya_cli.results.style import house_style, new_figure, rendered, shortened
from polya_cli.utils.arrays import Floats, Ints, Mask
from polya_cli.utils.text import counted, stand_in_line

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


@cached_on_network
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


_PANELS, _FRAMES = 6, 60
_KEY = "A triangle drew red. The larger a node, the more black offered it."


class Moment(NamedTuple):
    step: int
    exposure: Floats
    drew_red: Mask
    offer: Floats

    @property
    def title(self) -> str:
        drawn = f"step {self.step}: {self.drew_red.mean():.0%} drew red" if self.step else "the start"
        return f"{drawn}, mean exposure {self.exposure.mean():.2f}"


def trace_picture(network: Network, trace: pd.DataFrame, kind: str, title: str) -> bytes:
    """`trace` has the columns step, node, exposure, drew_red and offer. `kind` is png, svg, pdf or gif."""
    subject, steps = Subject.of(network, title), np.unique(trace["step"])
    count = min(len(steps), _FRAMES if kind == "gif" else _PANELS)
    shown = steps[np.linspace(0, len(steps) - 1, count).round().astype(int)]
    largest = float(np.nan_to_num(trace["offer"].to_numpy(float, na_value=np.nan)).max())
    moments = (_moment(network, trace, step, largest) for step in shown)
    with house_style():
        return _animation(subject, moments) if kind == "gif" else rendered(_strip(subject, moments, count), kind)


def _moment(network: Network, trace: pd.DataFrame, step: int, largest_offer: float) -> Moment:
    rows = trace[trace["step"] == step].set_index("node").reindex(network.labels)
    exposure, drew_red, offer = (
        np.nan_to_num(rows[name].to_numpy(float, na_value=np.nan)) for name in ("exposure", "drew_red", "offer")
    )
    return Moment(int(step), exposure, drew_red > 0, offer / (largest_offer or 1))


def _strip(subject: Subject, moments: Iterator[Moment], count: int) -> Figure:
    figure, panels = _stage(subject, count)
    for axes, moment in zip(panels, moments, strict=True):
        _draw(axes, subject, moment)
    return figure


def _animation(subject: Subject, moments: Iterator[Moment]) -> bytes:
    """The ties are drawn once, and each frame's nodes over a copy of them."""
    figure, (axes,) = _stage(subject, 1)
    figure.set_dpi(96)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for moment in moments:
        canvas.restore_region(background)
        dots = _draw(axes, subject, moment)
        for artist in [*dots, axes.title] if subject.network else [figure]:
            artist.draw(canvas.get_renderer())
        for artist in dots:
            artist.remove()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
    content, pauses = io.BytesIO(), [250] * (len(frames) - 1) + [2000]
    frames[0].save(
        content, "gif", save_all=True, append_images=frames[1:], duration=pauses if frames[1:] else 0, loop=0
    )
    return content.getvalue()


def _stage(subject: Subject, count: int) -> tuple[Figure, list[Axes]]:
    # A blank title keeps room for the real one.
    figure, panels = network_panels(subject, [" "] * count, _KEY)
    for axes in panels:
        if subject.network is None:
            by_degree(axes, subject.degree, np.zeros(len(subject.degree)), "mean exposure", RED)
            axes.set_ylim(0, 1)
        else:
            backdrop(axes, subject.network, np.full(len(subject.degree), subject.dot / 2))
            axes.autoscale_view()
            axes.set_autoscale_on(False)
    if subject.network is not None:
        exposure_scale(figure, panels, "exposure")
    return figure, panels


def _draw(axes: Axes, subject: Subject, moment: Moment) -> list[Artist]:
    axes.title.set_text(moment.title)
    if subject.network is None:
        axes.clear()
        by_degree(axes, subject.degree, moment.exposure, "mean exposure", RED)
        axes.set(ylim=(0, 1), title=moment.title)
        return []
    # The offers together leave most of the panel clear.
    areas = 1.5 * subject.dot + moment.offer * min(150, 3000 / max(moment.offer.sum(), 1))
    places = positions(subject.network)
    return [
        exposure_dots(axes, places[chosen], areas[chosen], moment.exposure[chosen], marker)
        for chosen, marker in ((~moment.drew_red, "o"), (moment.drew_red, "^"))
    ]
