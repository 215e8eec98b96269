"""Edge lists and contact lists: one tie in each row."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from polya_cli.io.readings.evidence import Clue, Reading, holding
from polya_cli.io.readings.lists.columns import Columns, Pair
from polya_cli.io.readings.lists.conventions import konect_kind
from polya_cli.io.readings.lists.ends import CLUES
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.readings.lists.listed_ties import Layout, read_list
from polya_cli.io.readings.lists.packed import packed_reading
from polya_cli.io.readings.lists.weight_column import possible_weights
from polya_cli.io.tables import headers
from polya_cli.io.tables.headers import mentions, words_of
from polya_cli.io.tables.profile import Profile

_RAGGED: Clue[Frame] = Clue(
    -4, "several rows have other lengths", lambda frame: len(frame.table.misfits(frame.rows[:1000], frame.width)) > 1
)
_TWO_KINDS: Clue[Any] = Clue(0, "the header names two kinds of thing", casts_doubt=True)
_AS_ABOVE: Clue[Any] = Clue(0, "an empty cell may mean the one above", casts_doubt=True)


def readings(frame: Frame) -> Iterator[Reading]:
    options, columns = frame.table.source.options, Columns(frame)
    asked = [columns.all[at] for at in frame.asked_columns()]
    if asked and (len(asked) not in (2, 3) or len(set(asked)) < len(asked)):
        raise frame.table.source.error("`columns` takes two different ends and an optional weight, such as 1,2,3.")
    ends = asked[:2] or _prescribed(columns)
    ragged = holding([_RAGGED], frame)
    for pair in [Pair(columns, *ends)] if ends else columns.pairs if columns.filled[1:] else []:
        clues = (*frame.clues, *ragged, *([Clue(12, "they were asked for")] if ends else holding(CLUES, pair)))
        weights: list[Profile | None] = [asked[2]] if asked[2:] else possible_weights(pair, bool(asked))
        two_modes = (
            [False, True]
            if options.two_mode is None and not (asked or options.format) and _names_two_kinds(pair)
            else [None]
        )
        fillings = [True, False] if options.fill_down is None and _may_fill_down(pair) else [None]
        for weight, two_mode, fill_down in product(weights, two_modes, fillings):
            places = (*pair.places, *([weight.at] if weight else []))
            settings = {
                "columns": tuple(str(at + 1) for at in places),
                "two_mode": two_mode or None,
                "fill_down": fill_down,
            }
            layout = Layout(pair, weight, bool(two_mode or options.two_mode), bool(fill_down or options.fill_down))
            yield Reading(
                f"{'two-mode ' * bool(two_mode)}ties between columns {' and '.join(map(frame.title, pair.places))}"
                + (f", weighed by {frame.title(weight.at)}" if weight else ""),
                {name: value for name, value in settings.items() if value is not None} | dict(frame.settings),
                (*clues, *[_TWO_KINDS] * bool(two_mode), *[_AS_ABOVE] * bool(fill_down)),
                partial(read_list, layout),
            )
        if not ends and options.format is None:
            yield from packed_reading(frame, pair.one, pair.other, clues)


def _prescribed(columns: Columns) -> list[Profile]:
    """The ends, where the format says which they are and no header does."""
    table = columns.frame.table
    plain = [
        column for column in columns.filled
        if not (columns.is_row_number(column) or headers.is_named(column.name, headers.WEIGHT))
    ]  # fmt: skip
    if columns.named or len(plain) < 2:
        return []
    if (
        table.source.options.format == "contacts"
        and plain[2:]
        and not any(map(headers.names_a_time, columns.frame.names))
    ):
        return plain[1:3]
    untimed = [column for column in plain if not headers.names_a_time(column.name)]
    numbered = table.source.options.format == "edgelist" and all(column.is_numeric for column in untimed[:3])
    return untimed[:2] if untimed[1:] and (numbered or konect_kind(table)) else []


def _names_two_kinds(pair: Pair) -> bool:
    """User 1 is not movie 1."""
    one, other = pair.one.name, pair.other.name
    if pair.naming or not pair.overlap or not (one and other) or pair.one.kind == pair.other.kind == "word":
        return False
    two_ids = all(words_of(name)[1:] and words_of(name)[-1] == "id" for name in (one, other))
    things = [
        {word for word in words_of(name) if mentions(word.removesuffix("s"), headers.THING)} for name in (one, other)
    ]
    return things[0] != things[1] or (two_ids and pair.loops > 0)


def _may_fill_down(pair: Pair) -> bool:
    left, right = sorted((pair.one, pair.other), key=lambda column: column.at)
    return bool(left.cells[0]) and "" in left.cells and "" not in right.cells and "" not in left.missing
