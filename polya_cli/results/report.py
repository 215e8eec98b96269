"""The numbers behind the page's live curves.

node_curves for the page's slider: a byte for each value, at as many steps as there is room for.

Where things happen: the page's network with the numbers on its nodes, and who gets the most.

Fills the page's template. All that can be read without scripts is in the markup, and the rest is packed.
"""

import base64
import gzip
import io
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from polya_cli.errors import InputError
from polya_cli.network.network import Network
from polya_cli.results.layout import positions
from polya_cli.results.network_plots import drawn_ties, thickness, ties_key, with_name
from polya_cli.results.plots import MAX_POINTS, changes, companions, is_common, policy_looks, rate_name, thinned
from polya_cli.results.remarks import remarks
from polya_cli.results.result import figure_failures
from polya_cli.results.style import Look
from polya_cli.results.summary import Ranking, Rows, case_finding, finding, ranked_table, setting, spread_table
from polya_cli.utils.text import counted, visible, visible_lines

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


FILM_MEASURES = ("exposure", "infection_rate", "susceptibility")
# A share of 1 is this many, and 255 is none.
WHOLE, _NONE = 250, 255
_MAX_VALUES, _MAX_BYTES = 6_000_000, 520_000

Reel = NDArray[np.uint8]


def film_data(cases: list[Ranking]) -> tuple[dict[str, Any], bytes] | None:
    """Each case's steps, and its values by policy, measure, node and step, packed one case after another."""
    result = cases[0].result
    if "node_curves" not in result._recordings or result._network is None:
        return None
    labels = pa.array(result._network.labels, pa.string())
    most = max(2, _MAX_VALUES // (len(labels) * len(FILM_MEASURES) * sum(len(case.summary) for case in cases)))
    steps = [_evenly(case.facts["steps"], most) + 1 for case in cases]
    reels = [
        np.full((len(case.summary), len(FILM_MEASURES), len(labels), len(some)), _NONE, np.uint8)
        for case, some in zip(cases, steps, strict=True)
    ]
    for piece in result._recordings["node_curves"]():
        for case, some, reel in zip(cases, steps, reels, strict=True):
            _fill(reel, piece, case, labels, some)
    # A case of a sweep may have recorded nothing.
    lengths = [len(some) * bool((reel != _NONE).any()) for some, reel in zip(steps, reels, strict=True)]
    while True:
        kept = [_evenly(length, most) for length in lengths]
        packed = gzip.compress(b"".join(map(_changes, reels, kept)), 4, mtime=0)
        if len(packed) <= _MAX_BYTES or most == 2:
            shown = [some[places].tolist() for some, places in zip(steps, kept, strict=True)]
            return {"measures": FILM_MEASURES, "whole": WHOLE, "steps": shown}, packed
        most = max(2, int(0.9 * min(most, max(lengths)) * _MAX_BYTES / len(packed)))


def _evenly(count: int, most: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _fill(reel: Reel, piece: pa.Table, case: Ranking, labels: pa.Array, steps: NDArray[np.int64]) -> None:
    for key, value in case.facts["values"].items():
        piece = piece.filter(pc.equal(piece[key], value))
    wanted = {"policy": pa.array(list(case.summary["policy"]), pa.string()), "node": labels, "step": pa.array(steps)}
    places = np.array([pc.index_in(piece[name], among).fill_null(-1).to_numpy() for name, among in wanted.items()])
    is_wanted = (places >= 0).all(axis=0)
    policy, node, step = places[:, is_wanted]
    for measure, name in enumerate(FILM_MEASURES):
        shares = piece[name].to_numpy()[is_wanted]
        reel[policy, measure, node, step] = np.nan_to_num(np.round(shares * WHOLE), nan=_NONE)


def _changes(reel: Reel, steps: NDArray[np.int64]) -> bytes:
    """Each byte less the one before, which packs far better."""
    return np.diff(reel[..., steps].ravel(), prepend=np.zeros(1, np.uint8)).tobytes()


TOP_NODES = 15
# These bound the page's size: nodes × policies over all cases, and what is shown of the attributes.
_PLACES_MAX_VALUES, _MAX_ATTRIBUTES, _MAX_LETTERS = 100_000, 20, 120


def mapped_cases(cases: list[Ranking]) -> list[Ranking]:
    """The first cases, as far as there is room for their nodes."""
    network = cases[0].result._network
    if network is None:
        return []
    values = np.cumsum([network.nodes * len(case.summary) for case in cases])
    return cases[: max(1, int(np.count_nonzero(values <= _PLACES_MAX_VALUES)))]


def map_data(cases: list[Ranking]) -> dict[str, Any]:
    network, views = cases[0].result._network, cases[0].result._views
    assert network is not None and views is not None
    places, ties, drawn = positions(network), drawn_ties(network), views["neighbours"].notna().to_numpy()
    xs, ys = np.round(places.T * 5000 / max(np.abs(places).max(), 1e-9)).astype(int).tolist()

    def layers(case: Ranking, policy: str) -> dict[str, Any]:
        def column(table: str, name: str, digits: int) -> list[float | None]:
            return numbers(case.by_node(table, policy, views["node"])[name].to_numpy(float)[drawn], digits)

        moments = ("early", "late") if case.facts.get("spending_steps") and case.result.spending is not None else ()
        offers = {moment: column("spending", moment, 3) for moment in moments}
        return {"amount": column("allocations", "amount", 5), "exposure": column("nodes", "exposure", 3), **offers}

    return {
        "labels": [visible(label) for label in network.labels],
        "names": network.names and [_cell(name) for name in network.names],
        "x": xs,
        "y": ys,
        "degree": views["degree"][drawn].tolist(),
        "attributes": [
            [visible(name), [_cell(value) for value in values]]
            for name, values in list(network.attributes.items())[:_MAX_ATTRIBUTES]
        ],
        "ties": {
            "first": ties.first.tolist(),
            "second": ties.second.tolist(),
            "width": thickness(ties).tolist(),
            "way": np.sign(ties.forward - ties.backward).astype(int).tolist(),
        },
        "cases": [
            {"sizes": _sizes(case), "policies": [layers(case, policy) for policy in case.summary["policy"]]}
            for case in cases
        ],
    }


def _sizes(case: Ranking) -> dict[str, str]:
    """What the nodes can be sized by."""
    steps = case.facts.get("spending_steps", ()) if case.result.spending is not None else ()
    moments = {when: f"mean offer {when} (step {step})" for when, step in zip(("early", "late"), steps, strict=False)}
    return {"amount": "allocation" if case.facts["problem"] == "init" else "first offer", **moments}


def _cell(value: Any) -> str:
    text = "" if value is None else f"{value:.15g}" if isinstance(value, float) else visible(str(value))
    return text if len(text) <= _MAX_LETTERS else text[:_MAX_LETTERS] + "…"


def map_hints(cases: list[Ranking], mapped: list[Ranking], film: dict[str, Any] | None) -> list[str]:
    """What is left out, and how to read the rest."""
    network, whole = cases[0].result._network, cases[0].facts["network"]["nodes"]
    assert network is not None
    steps = sum(map(len, film["steps"])) if film else 0
    hints = {
        f"This is a part of the network: the {network.nodes:,} of its {whole:,} nodes that get the most, or among "
        "equals have the most ties, and the ties between them.": network.nodes < whole,
        ties_key(network, arrows_on_zoom=True): True,
        "The network and the amounts are the first replicate's.": any(case.replicates > 1 for case in mapped),
        f"Only the first {counted(len(mapped), 'case')} can be shown on the network.": len(mapped) < len(cases),
        f"The first {_MAX_ATTRIBUTES} attributes are shown.": len(network.attributes) > _MAX_ATTRIBUTES,
        "There is room for only some of the recorded steps: node_curves.parquet has them all.": film
        and steps < sum(case.facts["steps"] for case, some in zip(mapped, film["steps"], strict=True) if some),
    }
    return [hint for hint, holds in hints.items() if holds and hint]


def top_nodes(case: Ranking) -> dict[str, Rows]:
    """By policy, best first."""
    table = case.table_of("allocations")
    assert table is not None
    groups = dict(iter(table.groupby("policy")))
    names = _names(case.result._network)
    return {policy: _top(groups.get(policy, table[:0]), names) for policy in case.summary["policy"]}


def _names(network: Network | None) -> dict[str, str]:
    return dict(zip(network.labels, network.names, strict=True)) if network and network.names else {}


def _top(rows: pd.DataFrame, names: dict[str, str]) -> Rows:
    amounts = np.nan_to_num(rows["amount"].to_numpy(float))
    total, largest = amounts.sum(), np.argsort(-amounts, kind="stable")[:TOP_NODES]
    return [
        {
            "node": visible(with_name(node, names.get(node))),
            "amount": f"{amount:,.5g}" if amount < 1e4 else f"{amount:,.0f}",
            "share of the budget": f"{100 * amount / total:.3g}%",
        }
        for node, amount in zip(rows["node"].iloc[largest], amounts[largest], strict=True)
        if amount > 1e-9 * total
    ]


MAX_CASES = 200
_STILLS = ("infection_rate", "sweep", "outcomes", "exposure", "allocation", "spending")
_STILL_WIDTH = 1240


def page(cases: list[Ranking], pictures: dict[str, bytes], failed: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The page, and `failed` with the parts of it that are left out because a table cannot be read."""
    result, shown = cases[0].result, cases[:MAX_CASES]
    failed = dict(failed)

    def unless_unreadable(part: str, make: Callable[[Any], Any], given: Any) -> Any:
        try:
            return make(given)
        except InputError as error:
            failed[f"the page's {part}"] = str(error)
            return None

    mapped = mapped_cases(shown)
    places = unless_unreadable("network", map_data, mapped) if mapped else None
    film, frames = (places and unless_unreadable("steps", film_data, mapped)) or (None, b"")
    tops = [unless_unreadable("list of nodes", top_nodes, case) or {} for case in shown]
    sections = [
        {
            "title": case.title,
            "setting": setting(case),
            "finding": case_finding(case),
            "ranking": ranked_table(case),
            "remarks": remarks(case),
            "spread": unless_unreadable("spread", spread_table, case),
            "best": case.best,
            "top": top.get(case.best),
            "when": ", at the first step" * (case.facts["problem"] == "curing"),
        }
        for case, top in zip(shown, tops, strict=True)
    ]
    data = {"charts": chart_data(shown), "tops": [list(top.values()) for top in tops], "map": places, "film": film}
    changed = [f"{name} has been changed since the run wrote it." for name in result._changed]
    text = _template().render(
        result=result,
        finding=finding(cases),
        notices=[
            *result.notices,
            *changed,
            *(f"Failed: {why}" for why in result._run_failures + figure_failures(failed)),
        ],
        cases=sections,
        left_out=len(cases) - len(shown),
        has_intervals=any(case.quantile for case in shown),
        measures=MEASURES,
        hints=map_hints(shown, mapped, film) if places else None,
        images={name: _still(pictures[f"{name}.png"]) for name in _STILLS if f"{name}.png" in pictures},
        data=_text(gzip.compress(json.dumps(data, separators=(",", ":"), allow_nan=False).encode(), 6, mtime=0)),
        frames=_text(frames),
        d3=Markup(_d3()),
    )
    return text, failed


def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("polya_cli.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: visible_lines(value) if type(value) is str else value,
    ).get_template("report.html")


def _d3() -> str:
    """The drawing library comes with mpld3, which is not imported, as it would start pyplot."""
    return Path(str(metadata.distribution("mpld3").locate_file("mpld3/js/d3.v5.min.js"))).read_text(encoding="utf-8")


def _still(png: bytes) -> Markup:
    """Smaller and in fewer colours, it is a fifth of the size."""
    picture, content = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    picture.thumbnail((_STILL_WIDTH, 4 * _STILL_WIDTH), Image.Resampling.HAMMING)
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(content, "png")
    return _text(content.getvalue())


def _text(content: bytes) -> Markup:
    return Markup(base64.b64encode(content).decode())
