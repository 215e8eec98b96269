"""Fills the page's template. All that can be read without scripts is in the markup, and the rest is packed."""

import base64
import gzip
import io
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from PIL import Image

from polya_cli.basics.errors import InputError
from polya_cli.files.visible import visible_lines
from polya_cli.results.page.chart import MEASURES, chart_data
from polya_cli.results.page.film import film_data
from polya_cli.results.page.places import map_data, map_hints, mapped_cases, top_nodes
from polya_cli.results.ranking import Ranking
from polya_cli.results.result import figure_failures
from polya_cli.results.words.findings import case_finding, finding
from polya_cli.results.words.remarks import remarks
from polya_cli.results.words.spread import spread_table
from polya_cli.results.words.table import ranked_table, setting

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
        loader=jinja2.PackageLoader("polya_cli.results.page"),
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
