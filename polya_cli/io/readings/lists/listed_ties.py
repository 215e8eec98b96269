"""Reads the ties of a list, once its columns are known."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polya_cli.io.containers.source import shown
from polya_cli.io.readings.lists.columns import Pair
from polya_cli.io.readings.lists.conventions import as_the_comments_say, konect_kind
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.readings.lists.weight_column import (
    column_weights,
    is_named_as_a_weight,
    lists_every_pair,
    spare_numbers,
)
from polya_cli.io.readings.node_names import NOBODY, nobodies_among, number_nodes, sides_apart, with_plain_ids
from polya_cli.io.tables import arrow, headers
from polya_cli.io.tables.numbers import is_number
from polya_cli.io.tables.profile import Profile
from polya_cli.io.ties.listing import Relations, Ties
from polya_cli.utils.arrays import Mask
from polya_cli.utils.text import counted


class Layout(NamedTuple):
    ends: Pair
    weight: Profile | None
    two_mode: bool
    fill_down: bool


def read_list(layout: Layout) -> tuple[Ties, str]:
    """The ties, and whether the table is an "edgelist" or "contacts"."""
    pair, weight, frame = layout.ends, layout.weight, layout.ends.columns.frame
    table, source, rows = frame.table, frame.table.source, frame.rows
    table.check_width(rows, frame.width)
    _refuse_stray_marks(pair)
    frame.note_top()
    _note_columns(layout)
    cells, lines = table.columns(rows, *pair.places), table.lines[rows]
    nobodies = nobodies_among(table, pair.one, [pair.other]) + nobodies_among(table, pair.other, [pair.one])
    labels, nodes = number_nodes(table, cells, nobodies)
    ends, empty = nodes.reshape(2, -1), (np.diff(arrow.offsets(cells)) == 0).reshape(2, -1)
    if layout.fill_down:
        left = int(pair.other.at < pair.one.at)
        ends[left] = ends[left, np.maximum.accumulate(np.where(empty[left], 0, np.arange(len(rows))))]
    weights = None if weight is None else column_weights(frame, weight)
    ties = Ties(labels, ends[0], ends[1], None if weights is None or np.isnan(weights).all() else weights, lines)
    _refuse_second_header(frame, pair, ties)
    ties = with_plain_ids(source, replace(ties, relations=_relations(layout)))
    if layout.two_mode or konect_kind(table) == "bip":
        ties = sides_apart(source, ties, always=konect_kind(table) == "bip")
    # In a line list, an index case has no source.
    unexpected = empty.any(axis=0) & (not pair.is_a_line_list)
    return _without_lone_ends(frame, ties, unexpected), _format(pair)


def _without_lone_ends(frame: Frame, ties: Ties, has_empty_cell: Mask) -> Ties:
    source, lone = frame.table.source, (ties.sources == NOBODY) | (ties.targets == NOBODY)
    if count := int(lone.sum()):
        source.note(f"{counted(count, 'row')} with an end missing taken as no tie")
        stray = lone & has_empty_cell
        if 0 < stray.sum() <= max(1, len(lone) / 100) and source.options.missing is None:
            source.warn(
                f"a node's name is missing on {source.line_word} {ties.line(int(stray.argmax()))}, "
                "so that row only declares its other end."
            )
    return as_the_comments_say(frame.table, ties.only(~lone) if count else ties, len(lone))


def _format(pair: Pair) -> str:
    asked = pair.columns.frame.table.source.options.format
    timed = any(
        pair.columns.is_clock(column) or (column.is_numeric and not pair.columns.frame.names)
        for column in pair.columns.all[: min(pair.places)]
    )
    return asked if asked in ("edgelist", "contacts") else "contacts" if timed else "edgelist"


def _relations(layout: Layout) -> Relations | None:
    """A column that is named as one of relations, or else one that holds the relation asked for."""
    frame = layout.ends.columns.frame
    asked = frame.table.source.options.relation
    others = [
        column for column in frame.filled_columns if column.at not in layout.ends.places and column is not layout.weight
    ]
    named = [column for column in others if headers.is_named(column.name, headers.RELATION)]
    column = next(iter([column for column in named + others if asked in column.values] or named), None)
    if column is None:
        return None
    names, codes = arrow.coded(frame.table.columns(frame.rows, column.at))
    return Relations(names.to_pylist(), codes)


def _refuse_stray_marks(pair: Pair) -> None:
    source, first, second = pair.columns.frame.table.source, pair.one.cells[0], pair.other.cells[0]
    if source.options.columns:
        return
    if first[:1] + second[-1:] in ("()", "[]") and first[-1] not in ")]":
        raise source.error(f"brackets stand around each tie, as in {shown(f'{first}, {second}')}. Remove them.")
    if attributes := next((cell for cell in pair.other.values if re.fullmatch(r"\{(['\"].*)?\}", cell)), None):
        raise source.error(
            f"{shown(attributes)} stands where a node should, as in networkx's multiline adjacency lists. "
            "Save the network as an edge list or GraphML."
        )


def _refuse_second_header(frame: Frame, pair: Pair, ties: Ties) -> None:
    names = [frame.header[at] for at in pair.places] if frame.header else [""]
    if isinstance(ties.labels, list) and not is_number(names[0]) and all(name in ties.labels for name in names):
        again = (ties.sources == ties.labels.index(names[0])) & (ties.targets == ties.labels.index(names[1]))
        for line, cells in frame.table.rows(frame.rows[again]):
            if cells == frame.header:
                raise frame.table.source.error(
                    "the header comes again, as when files are joined. Delete it here.", line
                )


def _note_columns(layout: Layout) -> None:
    pair, weight, frame = layout.ends, layout.weight, layout.ends.columns.frame
    source, (one, other) = frame.table.source, map(frame.title, pair.places)
    others = [column.at for column in frame.filled_columns if column.at not in pair.places and column is not weight]
    weighed = f"{frame.title(weight.at)} as the weight" if weight else ""
    if (others or weight) and not (source.options.columns or pair.places in headers.plainly_named_ends(frame.names)):
        source.note(f"columns {one} and {other} taken as the ends{', ' * bool(weight)}{weighed}")
    elif weight and not (source.options.columns or ())[2:] and not headers.is_named(weight.name, headers.WEIGHT):
        source.note(f"column {frame.title(weight.at)} taken as the weight")
    if others:
        titles = ", ".join(map(frame.title, others[:5])) + ", ..." * (len(others) > 5)
        source.note(f"column{'s' * (len(others) > 1)} {titles} ignored")
    guessed = weight and weight.name and not (source.options.columns or source.options.uses_weights)
    if weight and guessed and "0" in weight.values and not (is_named_as_a_weight(weight) or lists_every_pair(pair)):
        advice = source.advice(columns=tuple(str(at + 1) for at in pair.places))
        source.warn(
            f"a row is taken as no tie where column {frame.title(weight.at)} is 0. To keep every row, use {advice}."
        )
    flags = [column for column in spare_numbers(pair) if column.is_flag and len(column.values) > 1]
    if weight is None and len(flags) == 1 and not source.options.columns:
        advice = source.advice(columns=tuple(str(at + 1) for at in (*pair.places, flags[0].at)))
        source.warn(
            f"every row is a tie, even where column {frame.title(flags[0].at)} is 0. If 0 means no tie, use {advice}."
        )
