"""Pajek .net files: numbered vertices, then arcs, edges, lists or a matrix."""

import re
from collections.abc import Iterator

import numpy as np

from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.formats.matrix_market import node_number
from polya_cli.reading.tables.numbers import is_number
from polya_cli.reading.tables.table import Row
from polya_cli.reading.ties import Ties
from polya_cli.reading.weights import read_weight

# Its two ends, its weight and its line.
Tie = tuple[int, int, float, int]

_WORD = re.compile(r'"((?:[^"\\]|\\.)*|[^"]*)"(?!\S)|(\S+)')
_TIE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# A project file goes on with values for the vertices, under *Vertices lines of their own.
_VALUE_SECTIONS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(source: Source) -> Ties:
    count, first_mode = None, 0
    labels: dict[int, str] = {}
    ties: list[Tie] = []
    one_way: list[bool] = []
    for (line, (word, *sizes)), rows in _sections(source):
        section = word.lower()
        if section == "*vertices":
            if count is not None:
                raise source.error("a second network begins. Save the one you want on its own.", line)
            if not sizes or not all(size.isdecimal() and len(size) < 100 for size in sizes[:2]):
                raise source.error("*Vertices must be followed by their number. Add it.", line)
            count, first_mode = int(sizes[0]), int(sizes[1]) if sizes[1:] else 0
            source.check_node_count(count, line)
            labels = _read_labels(source, rows, count)
        elif section == "*matrix" and count is not None:
            ties += _read_matrix(source, rows, count, first_mode, line)
        elif section in _TIE_SECTIONS and count is not None:
            ties += _read_ties(source, rows, count, section.endswith("list"))
        elif section != "*network" or rows:
            raise source.error(f"{shown(word)} is not expected here. Put *Vertices first, then ties.", line)
        one_way += [not section.startswith("*edges")] * (len(ties) - len(one_way))
    names = [labels.get(node) or str(node) for node in range(1, (count or 0) + 1)] if labels else []
    if len(set(names)) < len(names):
        source.notes.append("nodes named by number, since their labels repeat")
        names = []
    table = np.array(ties).reshape(-1, 4)
    sources, targets = table[:, :2].T.astype(np.int32) - 1
    weights = None if np.isnan(table[:, 2]).all() else table[:, 2]
    return Ties(
        names or np.arange(count or 0) + 1,
        sources,
        targets,
        weights,
        table[:, 3].astype(np.int32),
        np.array(one_way, bool),
    )


def _sections(source: Source) -> list[tuple[Row, list[Row]]]:
    sections: list[tuple[Row, list[Row]]] = []
    in_values = False
    for number, line in source.lines():
        if not line.strip() or line.lstrip().startswith(("%", "#")):
            continue
        cells = [bare or quoted.replace('\\"', '"') for quoted, bare in _WORD.findall(line)]
        word = cells[0].lower()
        in_values = word in _VALUE_SECTIONS or (in_values and word != "*network")
        if in_values:
            continue
        if line.count('"') == 1:
            raise source.error("a quote is opened and not closed. Close it.", number)
        if word.startswith("*") or not sections:
            sections.append((Row(number, cells), []))
        else:
            sections[-1][1].append(Row(number, cells))
    return sections


def _read_labels(source: Source, rows: list[Row], count: int) -> dict[int, str]:
    labels: dict[int, str] = {}
    for line, cells in rows:
        node = node_number(source, cells[0], count, line)
        if node in labels:
            raise source.error(f"vertex {node} is declared twice. Remove one.", line)
        labels[node] = cells[1].strip() if cells[1:] else ""
    return labels


def _read_ties(source: Source, rows: list[Row], count: int, as_lists: bool) -> Iterator[Tie]:
    for line, cells in rows:
        if cells[0].endswith(":"):
            cells = cells[1:]  # The number of the relation, in a network of several.
        if len(cells) < 2 - as_lists:
            raise source.error("a tie needs two vertices. Correct it.", line)
        first, *others = (node_number(source, cell, count, line) for cell in (cells if as_lists else cells[:2]))
        # Drawing options, such as `c Blue`, may stand where the weight would.
        weighted = not as_lists and cells[2:] and (is_number(cells[2]) or not cells[3:]) and cells[2][:1] != "["
        weight = read_weight(source, cells[2] if weighted else None, line)
        yield from ((first, other, weight, line) for other in others)


def _read_matrix(source: Source, rows: list[Row], count: int, first_mode: int, line: int) -> Iterator[Tie]:
    """In a two-mode network the rows are the first mode, and the columns the second."""
    values = [read_weight(source, cell, row.line) for row in rows for cell in row.cells]
    height, width = first_mode or count, count - first_mode
    if len(values) != height * width:
        raise source.error(f"the matrix needs {height} x {width} values and has {len(values)}. Mend it.", line)
    for at in np.flatnonzero(np.nan_to_num(values)).tolist():
        yield at // width + 1, at % width + first_mode + 1, values[at], line
