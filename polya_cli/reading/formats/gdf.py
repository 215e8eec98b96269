"""GDF: a table of nodes and a table of edges, each under a typed header."""

import re

from polya_cli.reading.containers.source import Source
from polya_cli.reading.tables.delimited import split_row
from polya_cli.reading.ties import TieList, Ties, read_weight

_HEADER = re.compile(r"\s*(node|edge)def>(.*)", re.IGNORECASE)


def read_gdf(source: Source) -> Ties:
    ties, lines = TieList(source), source.lines()
    section = None
    names: list[str] = []
    for number, line in lines:
        if header := _HEADER.match(line):
            section = header[1].lower()
            names = [column.strip().partition(" ")[0].lower() for column in header[2].split(",")]
            continue
        if not line.strip() or (line.startswith("#") and (section is None or line.startswith("# "))):
            continue
        if section is None:
            raise source.error("GDF begins with a nodedef> line. Add it, or set `format`.", number)
        cells = split_row(source, number, line, lines, ",", quotes="\"'")
        # Values at the end of a row may be left out.
        row = dict(zip(names, cells, strict=False))
        if section == "node":
            ties.declare(row.get("name", cells[0]), number)
        elif len(cells) < 2 or any(cells[len(names) :]):
            raise source.error(f"an edge has 2 to {len(names)} cells, not {len(cells)}. Correct it.", number)
        else:
            weight = read_weight(source, row.get("weight"), number)
            ties.add(row.get("node1", cells[0]), row.get("node2", cells[1]), number, weight)
    return ties.ties()
