"""How widely the trials end: a histogram for each policy, with the chance of ending above one half."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polya_cli.basics.arrays import Floats
from polya_cli.results.figures.panels import chart_panels, heading, policy_looks
from polya_cli.results.figures.style import Look, shortened
from polya_cli.results.ranking import Ranking
from polya_cli.results.words.spread import chance_above_half, chance_text, outcomes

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
        _draw(axes, outcomes(case), styles)
    return figure


def _draw(axes: Axes, ends: dict[str, Floats], styles: dict[str, Look]) -> None:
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
