"""The infection rate against the step, and the final rate against a swept value."""

import math
import re
import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from polya_cli.results.figures.style import Look, looks, new_figure, shortened
from polya_cli.results.ranking import Ranking, rankings, stand_in_warning
from polya_cli.results.result import Result
from polya_cli.spec.experiment import case_title

MAX_PANELS = 12
MAX_POINTS = 1000
_EXACT: dict[str, Any] = {"color": "0.15", "linewidth": 0.8, "linestyle": (0, (1, 1.5)), "zorder": 3}


def policy_looks(result: Result) -> dict[str, Look]:
    """By the spec's order, so that a policy keeps its look from one experiment to the next."""
    return looks(list(result.curves["policy"].unique()))


def thinned(curve: pd.DataFrame) -> pd.DataFrame:
    """At most MAX_POINTS steps, the last among them."""
    return curve.iloc[:: -math.ceil(len(curve) / MAX_POINTS)].iloc[::-1]


def curves_figure(result: Result) -> Figure:
    cases, styles, name = rankings(result), policy_looks(result), result.manifest["name"]
    figure, panels = _panels(result, name if result.manifest["sweep"] else f"{name}: {cases[0].setting}", len(cases))
    for axes, case in zip(panels, cases, strict=False):
        _draw_curves(axes, case, styles)
    has_both = (result.curves["exact_rate"].notna() & result.curves["infection_rate"].notna()).any()
    _legend(figure, result, styles, {"exact": Line2D([], [], **_EXACT)} if has_both else {})
    return figure


def _draw_curves(axes: Axes, case: Ranking, styles: dict[str, Look]) -> None:
    for place, (policy, whole) in enumerate(case.curves.items()):
        curve, look = thinned(whole), styles[policy]
        steps, rate = curve["step"], curve["infection_rate" if case.facts["trials"] else "exact_rate"]
        # Markers are staggered, so that curves which coincide can still be seen.
        spacing = math.ceil(len(steps) / 5)
        axes.plot(steps, rate, markevery=(place * spacing // len(case.curves), spacing), **look.line)
        if case.facts["trials"]:
            margin = case.quantile * curve["infection_rate_se"]
            axes.fill_between(steps, rate - margin, rate + margin, color=look.colour, alpha=0.2, linewidth=0)
            axes.plot(steps, curve["exact_rate"], **_EXACT)
    axes.set(xlabel="step", ylabel="infection rate" + (", with 95% band" if case.quantile else ""))
    axes.set_title(textwrap.fill(case.title, 45))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.margins(x=0.01)


def sweep_figure(result: Result) -> Figure:
    """The first swept key runs along the axis, and each combination of the others has a panel."""
    key, *others = result.manifest["sweep"]
    groups: dict[str, list[Ranking]] = {}
    for case in rankings(result):
        groups.setdefault(case_title({other: case.facts["values"][other] for other in others}), []).append(case)
    places = _places(list(dict.fromkeys(case["values"][key] for case in result.manifest["cases"])))
    styles = policy_looks(result)
    figure, panels = _panels(result, f"{result.manifest['name']}: the final rate against {key}", len(groups))
    for axes, (title, cases) in zip(panels, groups.items(), strict=False):
        rows = pd.concat(
            case.summary.assign(
                x=places[case.facts["values"][key]], margin=case.quantile * case.summary["final_rate_se"]
            )
            for case in cases
        )
        for policy, line in rows.sort_values("x").groupby("policy"):
            axes.errorbar(line["x"], line["final_rate"], line["margin"].fillna(0), capsize=2, **styles[policy].line)
        _label_axis(axes, places)
        axes.set(xlabel=key, ylabel="final infection rate, with 95% interval", title=textwrap.fill(title, 45))
    _legend(figure, result, styles, {})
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


def _panels(result: Result, title: str, wanted: int) -> tuple[Figure, list[Axes]]:
    count = min(wanted, MAX_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    title += f" (the first {count} of {wanted} panels)" if count < wanted else ""
    width, height = (9.0, 5.2) if count == 1 else (2.4 + 3.8 * columns, 0.8 + 3.3 * rows)
    figure = new_figure(width, height, title, stand_in_warning(result))
    panels: list[Axes] = []
    for place in range(count):
        panels.append(figure.add_subplot(rows, columns, place + 1, sharey=panels[0] if panels else None))
        panels[-1].grid(color="0.92", linewidth=0.6)
        panels[-1].set_axisbelow(True)
    return figure, panels


def _legend(figure: Figure, result: Result, styles: dict[str, Look], extra: dict[str, Line2D]) -> None:
    """Beside the curves, best first."""
    ranked = result.summary.groupby("policy", sort=False)["final_rate"].mean().dropna().sort_values(kind="stable")
    is_sweep = bool(result.manifest["sweep"])
    approximate = set(result.summary["policy"][result.summary["approximate"]])
    labels = [
        shortened(policy)
        + ("" if is_sweep else f"  {rate:.4f}")
        + ("\n(approximate plan)" if policy in approximate else "")
        for policy, rate in ranked.items()
    ]
    figure.legend(
        [Line2D([], [], **styles[policy].line) for policy in ranked.index] + list(extra.values()),
        labels + list(extra),
        loc="outside right center",
        title="lowest mean first" if is_sweep else "final rate, lowest first",
        alignment="left",
        handlelength=3.2,
        fontsize=9 if len(labels) <= 22 else 7,
        ncols=math.ceil(len(labels) / 32),
    )
