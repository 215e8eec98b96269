"""Every picture of a result, and the page, from its stored tables alone."""

import numpy as np
import pandas as pd

from polya_cli.basics.arrays import Floats
from polya_cli.networks.network import Network
from polya_cli.networks.structure import Origin
from polya_cli.results.figures.curves import curves_figure, sweep_figure
from polya_cli.results.figures.networks import Subject, amounts_figure, exposure_figure
from polya_cli.results.figures.style import house_style, rendered
from polya_cli.results.page import page
from polya_cli.results.ranking import stand_in_warning
from polya_cli.results.result import Result


def picture_files(result: Result) -> dict[str, bytes]:
    with house_style():
        charts = {"infection_rate": curves_figure(result)}
        if result.manifest["sweep"]:
            charts["sweep"] = sweep_figure(result)
        files = {f"{name}.{kind}": rendered(chart, kind) for name, chart in charts.items() for kind in ("png", "svg")}
        if result._views is not None:
            files |= _network_views(result, result._views)
    return files | {"report.html": page(result, files).encode()}


def _network_views(result: Result, views: pd.DataFrame) -> dict[str, bytes]:
    best, name = result.summary["policy"].iloc[0], result.manifest["name"]

    def of_best(table: pd.DataFrame, column: str) -> Floats:
        return table.loc[table["policy"] == best, column].to_numpy(float)

    exposures = {f"{best} (best)": of_best(result.nodes, "exposure")}
    if best != "uniform" and views["uniform_exposure"].notna().all():
        exposures["uniform"] = views["uniform_exposure"].to_numpy()
    subject = Subject(
        f"{name}: each node's final exposure",
        stand_in_warning(result),
        views["degree"].to_numpy(),
        _network(views),
    )
    spent = "allocation" if result.manifest["cases"][0]["problem"] == "init" else "first offer"
    spending = subject._replace(title=f"{name}: the best policy's {spent}")
    return {
        "exposure.png": rendered(exposure_figure(subject, exposures), "png"),
        "allocation.png": rendered(amounts_figure(spending, {best: of_best(result.allocations, "amount")}), "png"),
    }


def _network(views: pd.DataFrame) -> Network | None:
    if "neighbours" not in views:
        return None
    indptr = np.concatenate([[0], views["degree"].cumsum()]).astype(np.int32)
    indices = np.concatenate(views["neighbours"].tolist()).astype(np.int32)
    return Network(tuple(views["node"]), indptr, indices, Origin("views", "parquet"))
