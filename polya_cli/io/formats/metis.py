"""METIS: the counts, and then a line of neighbours for each node, numbered from 1."""

import math
from itertools import islice

import numpy as np

from polya_cli.errors import InputError
from polya_cli.io.containers.source import Source
from polya_cli.io.formats.numbered import count_of, node_number
from polya_cli.io.ties.listing import Ties
from polya_cli.io.ties.weights import read_weight


def is_metis(source: Source) -> bool:
    """An edge list may begin with counts too, but its rows do not list each tie from both ends."""
    rows = [
        line.split() for _, line in islice(source.lines(), 1000) if line.strip() and not line.startswith(("%", "#"))
    ]
    if source.inner_name.endswith(".graph") and len({len(row) for row in rows[1:]}) > 2:
        return True
    count, lines = rows[0][0] if rows else "", max(map(source.utf8.count, (b"\n", b"\r")))
    if not count.isdecimal() or len(count) > 12 or not int(count) / 2 <= lines <= int(count) + 1000:
        return False
    try:
        return len(read_metis(source.afresh(source.options)).sources) > 0
    except InputError:
        return False


def read_metis(source: Source) -> Ties:
    rows = [(number, line.split()) for number, line in source.lines() if not line.lstrip().startswith(("%", "#"))]
    start = next((at for at, (_, cells) in enumerate(rows) if cells), 0)
    line, sizes = rows[start] if rows else (1, [])
    if not 2 <= len(sizes) <= 4 or (sizes[2:3] and (len(sizes[2]) > 3 or sizes[2].strip("01"))):
        raise source.error(
            "METIS begins with the numbers of nodes and edges, and perhaps a format code. Add them.", line
        )
    count, declared = count_of(source, sizes[0], line), count_of(source, sizes[1], line, nodes=False)
    has_size, has_node_weights, has_weights = map(int, (sizes[2] if sizes[2:] else "").zfill(3))
    own = has_size + has_node_weights * (count_of(source, sizes[3], line) if sizes[3:] else 1)
    if extra := next((number for number, cells in rows[start + 1 + count :] if cells), None):
        raise source.error(f"there are more rows than the {count:,} nodes declared. Correct the count.", extra)
    ties, node_weights = [], {}
    for node, (number, cells) in enumerate(rows[start + 1 :][:count]):
        if len(cells) < own or (has_weights and (len(cells) - own) % 2):
            raise source.error("a weight is missing from this row. Add it, or correct the format code.", number)
        node_weights[node] = cells[has_size] if has_node_weights and own > has_size else None
        for at in range(own, len(cells), 1 + has_weights):
            weight = read_weight(source, cells[at + 1], number) if has_weights else math.nan
            ties.append((node, node_number(source, cells[at], count, number) - 1, number, weight))
    table = np.array(ties).reshape(-1, 4)
    sources, targets, lines = table[:, :3].T.astype(np.int64)
    unreturned = ~np.isin(sources * count + targets, targets * count + sources)
    if unreturned.any():
        raise source.error(
            "a neighbour here does not list this node in turn. Get the whole file.", int(lines[unreturned][0])
        )
    if declared not in (len(ties) // 2, len(ties), (len(ties) + int((sources == targets).sum())) // 2):
        raise source.error(f"{declared:,} edges are declared and {len(ties) // 2:,} listed. Correct the count.", line)
    attributes = {"weight": node_weights} if has_node_weights else {}
    found = Ties(np.arange(count) + 1, sources, targets, table[:, 3] if has_weights else None, lines, None, attributes)
    return found.only(sources <= targets).with_direction(False)
