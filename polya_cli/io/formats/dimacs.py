"""DIMACS: a problem line, and then a line for each edge or arc."""

import math

import numpy as np

from polya_cli.io.containers import limits
from polya_cli.io.containers.source import Source, shown, warn_if_fewer
from polya_cli.io.formats.numbered import count_of, node_number
from polya_cli.io.ties.listing import Ties
from polya_cli.io.ties.weights import read_weight

# Comments; and nodes' values, coordinates and the parameters of generators.
_PASSED_OVER = ("c", "n", "v", "d", "x")


def read_dimacs(source: Source) -> Ties:
    count, declared, is_stated = 0, 0, False
    ties: list[tuple[int, int, int, bool, float]] = []
    for number, line in source.lines():
        kind, *cells = line.lower().split() or ["c"]
        if kind == "p" and len(cells) >= 3 and not (is_stated or ties):
            count, declared, is_stated = (
                count_of(source, cells[1], number),
                count_of(source, cells[2], number, False),
                True,
            )
        elif kind.isdecimal() and not (is_stated or ties):
            # Some collections keep only the two counts of the problem line.
            count, declared = (
                (count_of(source, kind, number), count_of(source, cells[0], number, False)) if cells else (0, 0)
            )
        elif (kind in ("e", "a") and cells[1:]) or (kind.isdecimal() and cells):
            cells = [kind, *cells] if kind.isdecimal() else cells
            one, other = (node_number(source, cell, count or limits.MAX_DECLARED_NODES, number) for cell in cells[:2])
            ties.append(
                (one, other, number, kind == "a", read_weight(source, cells[-1], number) if cells[2:] else math.nan)
            )
        elif kind not in _PASSED_OVER and not kind.startswith(("c", "%", "#")):
            raise source.error(f"{shown(line)} is not a line of DIMACS, such as `e 1 2`. Correct it.", number)
    # Some files count each edge from both ends.
    warn_if_fewer(source, declared * (declared != 2 * len(ties)), len(ties), "edge")
    table = np.array(ties).reshape(-1, 5)
    sources, targets, lines, one_way = table[:, :4].T.astype(np.int32)
    labels = np.arange(count or table[:, :2].max(initial=0), dtype=np.int64) + 1
    return Ties(
        labels, sources - 1, targets - 1, None if np.isnan(table[:, 4]).all() else table[:, 4], lines, one_way > 0
    )
