"""The curves against the step."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from polya_cli.results.figures.lines import changes, companions, is_common, rate_name, thinned
from polya_cli.results.figures.panels import add_legend, chart_panels, heading, policy_looks
from polya_cli.results.figures.style import Look
from polya_cli.results.ranking import Ranking

MEASURES = {
    "susceptibility": "red share of the nodes' own urns",
    "wasted": "share of black's offer that is wasted",
}
_NAMED_CHANGES = 8


def curves_figure(cases: list[Ranking]) -> Figure:
    styles, key = policy_looks(cases[0].result), dict[str, Line2D]()
    figure, panels = chart_panels(cases[0].result, heading(cases), [case.title for case in cases])
    for axes, case in zip(panels, cases, strict=False):
        _draw(axes, case, case.basis.curve, styles, rate_name(case))
        key |= _draw_companions(axes, case, styles)
    if len(cases) == 1 and _spending_varies(cases[0]):
        _add_spent(figure, panels[0], cases[0], styles)
    add_legend(figure, cases, key, with_rates=True)
    return figure


def measure_figure(cases: list[Ranking], column: str) -> Figure:
    styles = policy_looks(cases[0].result)
    figure, panels = chart_panels(cases[0].result, heading(cases), [case.title for case in cases])
    for axes, case in zip(panels, cases, strict=False):
        _draw(axes, case, column, styles, MEASURES[column])
    add_legend(figure, cases, {})
    return figure


def _draw(axes: Axes, case: Ranking, column: str, styles: dict[str, Look], name: str) -> None:
    # Many bands on top of each other must not hide the lines.
    shade = min(0.2, 1.2 / len(case.curves))
    for place, (policy, whole) in enumerate(case.curves.items()):
        curve, look = thinned(whole), styles[policy]
        steps, values = curve["step"], curve[column]
        # Markers are staggered, so that curves which coincide can still be seen.
        spacing = math.ceil(len(steps) / 5)
        axes.plot(steps, values, markevery=(place * spacing // len(case.curves), spacing), **look.line)
        if (margin := case.margin(curve, f"{column}_se")).any():
            axes.fill_between(steps, values - margin, values + margin, color=look.colour, alpha=shade, linewidth=0)
    _mark_schedule(axes, case)
    axes.set(xlabel="step", ylabel=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.margins(x=0.01)


def _draw_companions(axes: Axes, case: Ranking, styles: dict[str, Look]) -> dict[str, Line2D]:
    """Each has its policy's colour and, hollow, its marker. Returns their lines for the legend."""
    key = {}
    for column, (name, dashes) in companions(case).items():
        key[name] = Line2D([], [], color="0.3", linewidth=0.9, dashes=dashes)
        common = is_common(case, column)
        for policy, whole in list(case.curves.items())[: 1 if common else None]:
            curve, look = thinned(whole), styles[policy]
            colour, marker = ("0.3", "") if common else (look.colour, look.marker)
            line: dict[str, Any] = {
                "color": colour,
                "linewidth": 0.9,
                "dashes": dashes,
                "marker": marker,
                "markersize": 4.5,
            }
            axes.plot(curve["step"], curve[column], markevery=[len(curve) - 1], mfc="white", zorder=1.9, **line)
    return key


def _mark_schedule(axes: Axes, case: Ranking, *, named: bool = True) -> None:
    moments = changes(case)
    for step, words in moments.items():
        axes.axvline(step, color="0.6", linewidth=0.6, zorder=1)
        if named and len(moments) <= _NAMED_CHANGES:
            place: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
            axes.annotate(words, (step, 0.01), (2, 0), rotation=90, va="bottom", size=8, color="0.35", **place)


def _spending_varies(case: Ranking) -> bool:
    if "spent" not in case.result.curves:
        return False
    spent = pd.concat(curve["spent"] for curve in case.curves.values())
    return bool(spent.max() - spent.min() > 1e-6 * spent.max())


def _add_spent(figure: Figure, above: Axes, case: Ranking, styles: dict[str, Look]) -> None:
    grid = figure.add_gridspec(2, 1, height_ratios=(4, 1))
    above.set_subplotspec(grid[0])
    above.set_xlabel("")
    above.tick_params(labelbottom=False)
    axes = figure.add_subplot(grid[1], sharex=above, xlabel="step", ylabel="spent")
    for policy, whole in case.curves.items():
        curve = thinned(whole)
        axes.step(curve["step"], curve["spent"], where="post", markevery=[], **styles[policy].line)
    _mark_schedule(axes, case, named=False)
    axes.update_datalim([(1, 0)])
    axes.margins(x=0.01, y=0.1)
