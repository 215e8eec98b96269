"""The numbers behind the page's live curves."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from polya_cli.files.visible import visible
from polya_cli.results.figures.lines import MAX_POINTS, changes, companions, is_common, rate_name, thinned
from polya_cli.results.figures.panels import policy_looks
from polya_cli.results.figures.style import Look
from polya_cli.results.ranking import Ranking

MEASURES = {
    "infection_rate": "Infection rate: the share of nodes that draw red.",
    "exposure": "Exposure: the mean red share of the super urns.",
    "susceptibility": "Susceptibility: the mean red share of the nodes' own urns.",
    "wasted": "Wasted: the share of black's offer that went to nodes which drew red.",
    "spent": "Spent: what black offered at each step.",
}
# Shared among the curves of all cases, so that a large sweep's page stays small.
_ALL_POINTS, _FEWEST_POINTS = 25_000, 12


def chart_data(cases: list[Ranking]) -> list[dict[str, Any]]:
    points = int(np.clip(_ALL_POINTS // sum(len(case.summary) for case in cases), _FEWEST_POINTS, MAX_POINTS))
    styles = policy_looks(cases[0].result)
    return [_chart(case, points, styles) for case in cases]


def _chart(case: Ranking, points: int, styles: dict[str, Look]) -> dict[str, Any]:
    others = companions(case)

    def series(policy: str, curve: pd.DataFrame) -> dict[str, Any]:
        margin = case.margin(curve, f"{case.basis.curve}_se")
        columns = {name: curve.get(name) for name in MEASURES} | {"infection_rate": curve[case.basis.curve]}
        return {
            "policy": visible(policy),
            **styles[policy]._asdict(),
            **{name: _line(column) for name, column in columns.items()},
            "margin": numbers(margin, 2) if margin.any() else None,
            "companions": [_line(curve[column]) for column in others],
        }

    curves = {policy: thinned(curve, points) for policy, curve in case.curves.items()}
    return {
        "rate": rate_name(case),
        "steps": curves[case.best]["step"].tolist(),
        "changes": list(changes(case).items()),
        "companions": [one._asdict() | {"common": is_common(case, column)} for column, one in others.items()],
        "series": [series(*pair) for pair in curves.items()],
    }


def _line(column: pd.Series | None) -> list[float | None] | None:
    return None if column is None or column.isna().all() else numbers(column, 6)


def numbers(values: ArrayLike, digits: int) -> list[float | None]:
    """To that many significant digits, with None for what JSON cannot hold."""
    floats = np.asarray(values, float)
    pairs = zip(floats.tolist(), np.isfinite(floats).tolist(), strict=True)
    return [float(f"{value:.{digits}g}") if is_finite else None for value, is_finite in pairs]
