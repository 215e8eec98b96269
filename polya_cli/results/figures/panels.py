"""What the charts share: a panel for each case, a look for each policy, and a legend beside them."""

import math
import textwrap
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from polya_cli.files.visible import visible
from polya_cli.results.figures.style import Look, looks, new_figure, shortened
from polya_cli.results.ranking import Ranking, stand_in_warning
from polya_cli.results.result import Result
from polya_cli.results.words.table import notes, rate_text, setting

MAX_PANELS = 12
# In inches. It bounds the pixels held in memory.
_TALLEST = 30


def policy_looks(result: Result) -> dict[str, Look]:
    """By the spec's order, so that a policy keeps its look from one experiment to the next."""
    return looks(list(result.curves["policy"].unique()))


def heading(cases: list[Ranking]) -> str:
    manifest = cases[0].result.manifest
    return manifest["name"] if manifest["sweep"] else f"{manifest['name']}: {setting(cases[0])}"


def chart_panels(
    result: Result, title: str, names: list[str], *, height: float = 0, share_y: bool = True, footnote: str = ""
) -> tuple[Figure, list[Axes]]:
    """`height` is what a panel needs, in inches."""
    count = min(len(names), MAX_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    title += f" (the first {count} of {len(names)} panels)" if count < len(names) else ""
    width, usual = (9.0, 4.4) if count == 1 else (2.4 + 3.8 * columns, 3.3)
    figure = new_figure(width, min(0.8 + rows * (height or usual), _TALLEST), title, stand_in_warning(result), footnote)
    panels: list[Axes] = []
    for place, name in enumerate(names[:count]):
        axes = figure.add_subplot(rows, columns, place + 1, sharey=panels[0] if panels and share_y else None)
        axes.set_title(textwrap.fill(visible(name), 45, max_lines=4))
        axes.grid(color="0.92", linewidth=0.6)
        axes.set_axisbelow(True)
        panels.append(axes)
    return figure, panels


def add_legend(figure: Figure, cases: list[Ranking], extra: dict[str, Line2D], *, with_rates: bool = False) -> None:
    """Best first. In a sweep that is by the mean above each case's best, since a policy may lack the hard cases."""
    behind: dict[str, list[float]] = {}
    flags: dict[str, dict[str, None]] = {}
    for case in cases:
        for policy, above in case.summary["above"].dropna().items():
            behind.setdefault(policy, []).append(above)
            flags.setdefault(policy, {}).update(dict.fromkeys(notes(case, policy)))
    is_sweep, styles = len(cases) > 1, policy_looks(cases[0].result)
    ranked = sorted(behind, key=lambda policy: fmean(behind[policy])) if is_sweep else list(behind)
    labels = [
        shortened(policy)
        + (f"  {rate_text(cases[0].summary['rate'][policy])}" if with_rates and not is_sweep else "")
        + (f"\n({', '.join(flags[policy])})".replace("approximate", "approximate plan") if flags[policy] else "")
        for policy in ranked
    ]
    figure.legend(
        [Line2D([], [], **styles[policy].line) for policy in ranked] + list(extra.values()),
        labels + list(extra),
        loc="outside right center",
        title="best on average first" if is_sweep else "lowest final rate first",
        alignment="left",
        handlelength=3.2,
        fontsize=9 if len(labels) + len(extra) <= 18 else 7,
        ncols=math.ceil((len(labels) + len(extra)) / 28),
    )
