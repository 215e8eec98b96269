"""GDF: a table of nodes and a table of edges, each under a typed header."""

import re

from polya_cli.io.containers.source import Source
from polya_cli.io.tables.cells import split_row
from polya_cli.io.ties.listing import TieList, Ties
from polya_cli.io.ties.weights import read_weight

_HEADER = re.compile(r"\s*(node|edge)def>(.*)", re.IGNORECASE)
_DEFAULT = re.compile(r"\sdefault\s+(.*)", re.IGNORECASE)


def read_gdf(source: Source) -> Ties:
    ties, lines = TieList(source), source.lines()
    section = None
    names: list[str] = []
    defaults: dict[str, str] = {}
    for number, line in lines:
        if header := _HEADER.match(line):
            section = header[1].lower()
            names, defaults = _columns(header[2])
            continue
        if not line.strip() or (line.startswith("#") and (section is None or line.startswith("# "))):
            continue
        if section is None:
            raise source.error(f"GDF begins with a nodedef> line. Add it, or use {source.advice(format=...)}.", number)
        cells = split_row(source, number, line, lines, ",", quotes="\"'")
        # Values at the end of a row may be left out.
        values = defaults | {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        row = {name.lower(): value for name, value in values.items()}
        if section == "node":
            ties.declare(node := row.get("name", cells[0]), number)
            ties.describe(node, {name: value for name, value in values.items() if name.lower() != "name"})
        elif len(cells) < 2 or any(cells[len(names) :]):
            raise source.error(f"an edge has 2 to {len(names)} cells, not {len(cells)}. Correct it.", number)
        else:
            weight = read_weight(source, row.get("weight"), number)
            one_way = {"true": True, "false": False}.get(row.get("directed", "").lower())
            ties.add(row.get("node1", cells[0]), row.get("node2", cells[1]), number, weight, one_way)
    return ties.ties()


def _columns(header: str) -> tuple[list[str], dict[str, str]]:
    """The columns' names, and the defaults of those that have one."""
    columns = {column.strip(): _DEFAULT.search(column) for column in header.split(",")}
    names = [column.strip().partition(" ")[0] for column in header.split(",")]
    return names, {column.partition(" ")[0]: found[1].strip("\"' ") for column, found in columns.items() if found}
