"""Expands `sweep` into one document for each combination of its values."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from polya_cli.spec.checks.fields import shown
from polya_cli.spec.document import Document, dotted
from polya_cli.spec.overrides import assign, key_parts
from polya_cli.spec.yaml_reader import KeyPath

MAX_CASES = 10_000


class Axis(NamedTuple):
    path: KeyPath
    values: list[Any]

    @property
    def key(self) -> str:
        return dotted(self.path[1:])

    @property
    def cells(self) -> list[Any]:
        """The values as one table column holds them: all numbers, or else all text."""
        if all(type(value) is int for value in self.values):
            return self.values
        if all(type(value) in (int, float) and math.isfinite(value) for value in self.values):
            return [float(value) for value in self.values]
        return [self._text(value) for value in self.values]

    def _text(self, value: Any) -> str:
        if value is None and self.key == "memory":
            return "infinite"
        if isinstance(value, str):
            return value
        flow = yaml.safe_dump([value], default_flow_style=True, width=math.inf, sort_keys=False, allow_unicode=True)
        # Keys are held as text, but the steps of a schedule read better bare.
        bare = re.sub(r"'([0-9]+)':", r"\1:", flow) if self.key.startswith("schedule") else flow
        return bare.strip()[1:-1]


def read_axes(document: Document) -> list[Axis]:
    sweep = document.data.get("sweep")
    if sweep is not None and not isinstance(sweep, dict):
        document.fault(("sweep",), "expected keys with lists of values, as in {budget.black: [5N, 10N]}")
        return []
    axes = [axis for axis in _flatten(document, ("sweep",), sweep or {}) if _is_sound(document, axis)]
    keys = [axis.key for axis in axes]
    for key in {key for key in keys if keys.count(key) > 1}:
        document.fault(("sweep", key), "this key is swept twice. Keep one list")
    if (cases := math.prod(len(axis.values) for axis in axes)) > MAX_CASES:
        document.fault(("sweep",), f"this makes {cases:,} cases, and the limit is {MAX_CASES:,}. Split the study")
        return [axis._replace(values=axis.values[:1]) for axis in axes]
    return axes


def _flatten(document: Document, path: KeyPath, sweep: dict[str, Any]) -> Iterator[Axis]:
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _flatten(document, (*path, key), values)
        elif isinstance(values, list) and values:
            yield Axis((*path, key), list(values))
        else:
            document.fault((*path, key), f"expected a list of values, as in [1, 2], but found {shown(values)}")


def _is_sound(document: Document, axis: Axis) -> bool:
    if key_parts(axis.key)[0] in ("name", "sweep", "relative_to"):
        document.fault(axis.path, "this key cannot be swept. Remove it from the sweep")
        return False
    try:
        cells = axis.cells
    except yaml.YAMLError:
        document.fault(
            axis.path, "swept values must be plain data. Save each network or array to a file, and sweep those"
        )
        return False
    if len(set(cells)) < len(cells):
        document.fault(axis.path, "a value is listed twice. Remove one")
    return True


def combinations(document: Document, axes: list[Axis]) -> Iterator[tuple[dict[str, Any], Document]]:
    cells = [axis.cells for axis in axes]
    for picks in itertools.product(*(range(len(axis.values)) for axis in axes)):
        case = document.copy()
        # Outer keys first, so that `network` does not undo `network.seed`.
        for axis, pick in sorted(zip(axes, picks, strict=True), key=lambda pair: pair[0].key.count(".")):
            line = document.lines.get((*axis.path, pick), document.lines.get(axis.path, 0))
            assign(case, axis.key, axis.values[pick], line)
        yield {axis.key: column[pick] for axis, column, pick in zip(axes, cells, picks, strict=True)}, case
