"""report.html: one file that needs no network."""

import base64
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from polya_cli.results.figures.curves import policy_looks, thinned
from polya_cli.results.figures.style import Look
from polya_cli.results.ranking import Ranking, finding, rankings
from polya_cli.results.result import Result

MAX_CASES = 200
TOP_NODES = 15
MEASURES = {
    "infection_rate": "Infection rate: the share of nodes that draw red.",
    "exposure": "Exposure: the mean red share of the super urns.",
    "susceptibility": "Susceptibility: the mean red share of the nodes' own urns.",
    "wasted": "Wasted: the share of black's offer that went to nodes which drew red.",
}


def page(result: Result, pictures: dict[str, bytes]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("polya_cli.results"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    cases, styles = rankings(result), policy_looks(result)
    shown = cases[:MAX_CASES]
    return templates.get_template("report.html").render(
        result=result,
        finding=finding(cases),
        cases=[{"ranking": case, "top": _top_nodes(case)} for case in shown],
        left_out=len(cases) - len(shown),
        measures=MEASURES,
        series=[_series(case, styles) for case in shown],
        images={
            name: base64.b64encode(content).decode() for name, content in pictures.items() if name.endswith(".png")
        },
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )


def _top_nodes(case: Ranking) -> list[dict[str, str]]:
    amounts = case.rows(case.result.allocations)
    amounts = amounts[(amounts["policy"] == case.summary["policy"].iloc[0]) & (amounts["amount"] > 0)]
    total = amounts["amount"].sum()
    return [
        {"node": row.node, "amount": f"{row.amount:,.5g}", "share of the budget": f"{row.amount / total:.1%}"}
        for row in amounts.nlargest(TOP_NODES, "amount").itertuples()
    ]


def _series(case: Ranking, styles: dict[str, Look]) -> list[dict[str, Any]]:
    series = []
    for policy, whole in case.curves.items():
        curve = thinned(whole)
        columns = {name: _numbers(curve[name]) for name in ("step", "exact_rate", *MEASURES)}
        margin = _numbers(case.quantile * curve["infection_rate_se"])
        series.append({"policy": policy, "margin": margin, **styles[policy]._asdict(), **columns})
    return series


def _numbers(column: pd.Series) -> list[float] | None:
    return None if column.isna().any() else np.round(column.to_numpy(), 6).tolist()
