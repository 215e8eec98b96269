"""The final rate against a swept value."""

import math
import re
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polya_cli.files.visible import visible
from polya_cli.results.figures.panels import add_legend, chart_panels, policy_looks
from polya_cli.results.figures.style import shortened
from polya_cli.results.ranking import Ranking
from polya_cli.spec.experiment import case_title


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
