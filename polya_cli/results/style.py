"""One look for every figure, and figures as bytes."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from polya_cli.utils.text import visible

log = logging.getLogger(__name__)

# Okabe and Ito's colours without their pale yellow, and four of Paul Tol's.
COLOURS = (
    "#0072B2",
    "#000000",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
    "#882255",
    "#999933",
    "#332288",
    "#EE3377",
)
WARNING_COLOUR = "#B3261E"
_DASHES = ("solid", "dash", "dashdot")
_MARKERS = "osD^vPX<>*h"
# For labels in scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "PingFang SC",
    "Arial Unicode MS",
)


class Look(NamedTuple):
    """Any one of the three tells two policies apart, so the figures survive printing in grey."""

    colour: str
    dash: str
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        style = {"solid": "-", "dash": "--", "dashdot": "-."}[self.dash]
        return {
            "color": self.colour,
            "linestyle": style,
            "marker": self.marker,
            "markersize": 4.5,
            "linewidth": 1.3,
        }


def looks(policies: list[str]) -> dict[str, Look]:
    return {
        policy: Look(COLOURS[place % len(COLOURS)], _DASHES[place % len(_DASHES)], _MARKERS[place % len(_MARKERS)])
        for place, policy in enumerate(policies)
    }


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are drawn and saved inside this."""
    installed = {font.name for font in fontManager.ttflist}
    settings: dict[Any, Any] = {
        # A label such as $x$ is text.
        "text.parse_math": False,
        "text.usetex": False,
        "font.family": ["DejaVu Sans", *(font for font in _FALLBACK_FONTS if font in installed)],
        "font.size": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "polya",
        "pdf.fonttype": 42,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        yield
    if any("Glyph" in str(warning.message) for warning in caught):
        log.warning("No installed font has some letters of a label, so PNG and PDF show boxes. SVG holds the text.")


def new_figure(width: float, height: float, title: str, warning: str | None = None, footnote: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    lines = [textwrap.fill(visible(line), int(width * 11)) for line in (title, warning) if line]
    figure.suptitle("\n".join(lines), fontsize=11, color=WARNING_COLOUR if warning else "black")
    if footnote:
        figure.supxlabel(textwrap.fill(visible(footnote), int(width * 14)), fontsize=8.5, color="0.3")
    return figure


def shortened(label: str) -> str:
    label = visible(label)
    return "\n".join(textwrap.wrap(label, 30, max_lines=3, placeholder="…")) if len(label) > 30 else label


def rendered(figure: Figure, kind: str) -> bytes:
    """With no date inside, so that the same figure gives the same bytes."""
    content = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(content, format=kind, dpi=160, metadata=undated)
    # Laying out is half the cost of saving, and is the same for every format.
    figure.set_layout_engine("none")
    return content.getvalue()
