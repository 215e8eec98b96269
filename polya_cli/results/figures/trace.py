"""One trial on the network: a strip of steps, or an animation."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.networks.network import Network
from polya_cli.results.figures.backdrop import Subject, backdrop, by_degree, network_panels
from polya_cli.results.figures.networks import RED, exposure_dots, exposure_scale
from polya_cli.results.figures.positions import positions
from polya_cli.results.figures.style import house_style, rendered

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
