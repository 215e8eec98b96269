"""What KONECT's and SNAP's comments say about a list."""

import re
from dataclasses import replace

import numpy as np

from polya_cli.io.containers.source import warn_if_fewer
from polya_cli.io.tables.table import Table
from polya_cli.io.ties.listing import Ties

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)")
_DECLARED_TIES = re.compile(
    r"[#%].*\bnodes:\s*\d+.*\bedges:\s*(\d{1,15})\b.*|%\s*(\d{1,15})\s+\d+\s+\d+", re.IGNORECASE
)


def konect_kind(table: Table) -> str | None:
    """KONECT files say on their first line what they are: sym, asym or bip."""
    match = _KONECT.match(table.comments[0]) if table.comments else None
    return match[1] if match else None


def as_the_comments_say(table: Table, ties: Ties, rows: int) -> Ties:
    found = next(filter(None, map(_DECLARED_TIES.fullmatch, table.comments)), None)
    if found:
        warn_if_fewer(table.source, int(found[1] or found[2]), rows, "edge")
    konect = _KONECT.match(table.comments[0]) if table.comments else None
    if konect is None:
        return ties
    ties = ties if konect[1] == "bip" else ties.with_direction(konect[1] == "asym")
    if konect[2] == "dynamic" and ties.weights is not None:
        table.source.note("ties that are removed again left out")
        return _still_standing(ties, konect[1] == "sym")
    # These are ratings.
    return replace(ties, keeps_zeros=konect[2] in ("weighted", "multiweighted"))


def _still_standing(events: Ties, symmetric: bool) -> Ties:
    """An event of +1 adds a tie, and one of -1 removes it."""
    ends = np.array([events.sources, events.targets], np.int64)
    one, other = np.sort(ends, axis=0) if symmetric else ends
    _, first, pair = np.unique(one * len(events.labels) + other, return_index=True, return_inverse=True)
    balance = np.bincount(pair, np.nan_to_num(np.asarray(events.weights), nan=1))
    return replace(events.only(np.sort(first[balance > 0])), weights=None)
