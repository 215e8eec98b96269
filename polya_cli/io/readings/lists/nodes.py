"""Tables of nodes, which hold no ties."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NoReturn

from polya_cli.io.containers.source import listed
from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.tables import headers
from polya_cli.io.tables.headers import is_named
from polya_cli.io.tables.profile import Profile

WHAT = "a table of nodes"


def _is_wide(columns: list[Profile]) -> bool:
    named = headers.named_ends([column.name for column in columns if column.kind != "fraction"])
    return sum(column.is_numeric for column in columns) > 5 and len(columns[0].cells) > 3 and not named


# Each is asked about the columns, of which the first has a different value in each row.
_CLUES: tuple[Clue[list[Profile]], ...] = (
    Clue(3, "the first column is named as an id", lambda columns: is_named(columns[0].name, headers.SUBJECT)),
    Clue(
        4,
        "columns are named as traits",
        lambda columns: any(is_named(column.name, f"{headers.TRAIT}|label") for column in columns[1:]),
    ),
    Clue(
        2,
        "no id is in another column",
        lambda columns: len(columns[0].cells) > 2 and not any(map(columns[0].overlap, columns[1:])),
    ),
    Clue(
        2,
        "names stand beside numbers",
        lambda columns: (
            columns[0].name and columns[0].kind == "word" and all(column.is_numeric for column in columns[1:])
        ),
    ),
    Clue(
        -5,
        "two other columns share values",
        lambda columns: any(
            one.kind == "word" and not one.is_flag and one.overlap(other) for one, other in pairwise(columns[1:])
        ),
    ),
    Clue(2, "many numbers stand beside each id", _is_wide, casts_doubt=True),
    Clue(-4, "two columns are named as ends", lambda columns: headers.named_ends([column.name for column in columns])),
)


def readings(frame: Frame) -> Iterator[Reading]:
    columns = [column for column in frame.filled_columns if column.name or not frame.names][:50]
    if columns[1:] and columns[0].is_key and columns[0].kind in ("word", "whole") and not columns[0].holds_unix_times:
        yield Reading(WHAT, {}, holding(_CLUES, columns), partial(_refuse, frame))


def _refuse(frame: Frame) -> NoReturn:
    source, names = frame.table.source, list(filter(None, frame.names))
    raise source.error(
        f"this looks like a table of nodes{f' ({listed(names)})' * bool(names)}, not of ties. "
        f"Give the file of ties, and name this one with {source.advice(node_table=...)}."
    )
