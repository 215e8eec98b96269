"""What the charts share: a panel for each case, a look for each policy, and a legend beside them.

Which lines a chart of the infection rate holds. The figure and the page draw the same ones.

The curves against the step.

How widely the trials end: a histogram for each policy, with the chance of ending above one half.

The final rate against a swept value.
"""

import math
import re
import textwrap
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from polya_cli.results.result import Result
from polya_cli.results.style import Look, looks, new_figure, shortened
from polya_cli.results.summary import (
    EXACT,
    Ranking,
    chance_above_half,
    chance_text,
    notes,
    outcomes,
    rate_text,
    setting,
    stand_in_warning,
)
from polya_cli.spec.schema import case_title
from polya_cli.utils.arrays import Floats
from polya_cli.utils.text import visible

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


MAX_POINTS = 1000


class Companion(NamedTuple):
    """A line beside a policy's own, in its colour."""

    name: str
    # Lengths of the dashes and the gaps, in line widths.
    dashes: tuple[float, ...]


SIMULATED = Companion("simulated", (1, 1.5))
_COMPANIONS = {
    "exact_rate": Companion("exact", (1, 1.5)),
    "mean_field_rate": Companion("mean field (an approximation)", (5, 2, 1, 2, 1, 2)),
    "sis_rate": Companion("SIS model", (10, 4)),
}


def companions(case: Ranking) -> dict[str, Companion]:
    """By column of the curves."""
    others = _COMPANIONS | ({case.simulated.curve: SIMULATED} if case.basis is EXACT and case.facts["trials"] else {})
    return {
        column: companion
        for column, companion in others.items()
        if column != case.basis.curve
        and any(column in curve and curve[column].notna().any() for curve in case.curves.values())
    }


def is_common(case: Ranking, column: str) -> bool:
    """Whether a line is the same for every policy, as SIS's is for curing, and so belongs to none."""
    first, *others = (curve[column].to_numpy() for curve in case.curves.values())
    return bool(others) and all((first == other).all() for other in others)


def rate_name(case: Ranking) -> str:
    return "exact infection rate" if case.is_exact else "infection rate" + ", with 95% band" * bool(case.quantile)


def changes(case: Ranking) -> dict[int, str]:
    """What the schedule does within the run, by step."""
    said: dict[int, list[str]] = {}
    for colour, steps in case.facts.get("schedule", {}).items():
        for step, effort in steps:
            said.setdefault(step, []).append(f"{colour} ×{effort:g}")
    return {step: ", ".join(said[step]) for step in sorted(said) if step <= case.facts["steps"]}


def thinned(curve: pd.DataFrame, points: int = MAX_POINTS) -> pd.DataFrame:
    """At most that many steps, the last among them."""
    return curve.iloc[:: -math.ceil(len(curve) / points)].iloc[::-1]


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


_FOOTNOTE = "Each histogram is scaled to its own peak. Its bar spans the middle 90%. A chance is a share of the trials."
# Of the axis, so that trials which all end alike show as a spike.
_LEAST_SPAN = 0.01


def outcomes_figure(cases: list[Ranking]) -> Figure:
    height = 1.3 + max(1.6, 0.42 * max(len(case.summary) for case in cases))
    title = f"{heading(cases)}. How the trials end"
    figure, panels = chart_panels(
        cases[0].result, title, [case.title for case in cases], height=height, share_y=False, footnote=_FOOTNOTE
    )
    styles = policy_looks(cases[0].result)
    for axes, case in zip(panels, cases, strict=False):
        _outcomes_draw(axes, outcomes(case), styles)
    return figure


def _outcomes_draw(axes: Axes, ends: dict[str, Floats], styles: dict[str, Look]) -> None:
    least, most = min(map(np.min, ends.values())), max(map(np.max, ends.values()))
    narrowest = max(most - least, _LEAST_SPAN) / 200
    for row, (policy, rates) in enumerate(ends.items()):
        counts, edges = _histogram(rates, narrowest)
        axes.stairs(-row + 0.8 * counts / counts.max(), edges, baseline=-row, fill=True, color=styles[policy].colour)
        axes.plot(np.quantile(rates, [0.05, 0.95]), [-row - 0.06] * 2, color="0.4", lw=1.5, solid_capstyle="butt")
    if most - least < _LEAST_SPAN:
        axes.set_xlim(least - _LEAST_SPAN / 2, most + _LEAST_SPAN / 2)
    if least <= 0.5 <= most:
        axes.axvline(0.5, color="0.2", linewidth=0.8, linestyle=":")
    rows = 0.3 - np.arange(len(ends))
    axes.set_yticks(rows, [shortened(policy) for policy in ends], size=9)
    axes.set(xlabel="a trial's expected infection rate at the last step", ylim=(0.8 - len(ends), 1))
    axes.grid(False, axis="y")
    chances = axes.secondary_yaxis("right")
    chances.set_yticks(rows, [chance_text(chance_above_half(rates)) for rates in ends.values()], size=9)
    chances.set_ylabel("chance of ending above ½")
    chances.tick_params(length=0)
    chances.spines["right"].set_visible(False)


def _histogram(rates: Floats, narrowest: float) -> tuple[Floats, Floats]:
    span = max(float(np.ptp(rates)), narrowest)
    bins = int(np.clip(min(np.sqrt(len(rates)), span / narrowest), 1, 40))
    return np.histogram(rates, bins, (rates.min(), max(rates.max(), rates.min() + span)))


def sweep_figure(cases: list[Ranking]) -> Figure:
    """The first swept key runs along the axis, and each combination of the others has a panel."""
    result = cases[0].result
    key, *others = result.manifest["sweep"]
    groups: dict[str, list[Ranking]] = {}
    for case in cases:
        groups.setdefault(case_title({other: case.facts["values"][other] for other in others}), []).append(case)
    places = _places(list(dict.fromkeys(case["values"][key] for case in result.manifest["cases"])))
    styles = policy_looks(result)
    figure, panels = chart_panels(result, f"{result.manifest['name']}: the final rate against {key}", list(groups))
    for axes, group in zip(panels, groups.values(), strict=False):
        rows = pd.concat(
            (case.summary[["policy", "rate", "margin"]].assign(x=places[case.facts["values"][key]]) for case in group),
            ignore_index=True,
        )
        for policy, line in rows.sort_values("x").groupby("policy"):
            bars = line["margin"] if line["margin"].any() else None
            axes.errorbar(line["x"], line["rate"], bars, capsize=2, **styles[policy].line)
        _label_axis(axes, places)
        name = "exact " * all(case.is_exact for case in group) + "final infection rate"
        axes.set(xlabel=visible(key), ylabel=name + ", with 95% interval" * bool(rows["margin"].any()))
    add_legend(figure, cases, {})
    return figure


def _places(values: list[Any]) -> dict[Any, float]:
    """Numbers, and budgets such as 5N, stand at their size. Anything else is spaced evenly."""
    if not any(isinstance(value, str) for value in values):
        return {value: value for value in values}
    budgets = [re.fullmatch(r"(\d+(?:\.\d+)?) ?\*? ?[nN]", value) for value in values]
    if all(budgets):
        return {value: float(match[1]) for value, match in zip(values, budgets, strict=True) if match}
    return {value: place for place, value in enumerate(values)}


def _label_axis(axes: Axes, places: dict[Any, float]) -> None:
    lowest, highest = min(places.values()), max(places.values())
    if lowest > 0 and highest >= 16 * lowest:
        axes.set_xscale("log")
        axes.minorticks_off()
    shown = list(places)[:: math.ceil(len(places) / 12)]
    labels = [shortened(f"{value:g}" if isinstance(value, float) else str(value)) for value in shown]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
    axes.set_xticks([places[value] for value in shown], labels, **slanted)
