"""Which column of a list holds the weights, and their values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from polya_cli.io.containers.source import Source
from polya_cli.io.readings.lists.columns import Pair
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.tables import arrow, headers
from polya_cli.io.tables.arrow import Texts
from polya_cli.io.tables.headers import mentions
from polya_cli.io.tables.numbers import decimal_mark
from polya_cli.io.tables.profile import Profile
from polya_cli.io.ties.weights import read_weight
from polya_cli.utils.arrays import Floats, Ints

_IN_ATTRIBUTES = r"""\A\{(?:.*['"]weight['"]:\s*(?:np\.\w+\()?([^,})]+))?.*"""


def possible_weights(pair: Pair, ends_were_asked: bool) -> list[Profile | None]:
    """More than one if the choice matters and the table does not settle it. None stands for no weights."""
    frame = pair.columns.frame
    are_used = frame.table.source.options.uses_weights
    if ends_were_asked and not are_used:
        return [None]
    names = ["" if at in pair.places else name for at, name in enumerate(frame.names)]
    named = [frame.columns[at] for at in [headers.find_column(names, headers.WEIGHT)] if at is not None]
    spare = spare_numbers(pair)
    # Where every pair has a row, something else must tell which are tied.
    telling = [column for column in spare if _has_zeros(column) and not mentions(column.name, headers.MEASURE)]
    if (
        telling
        and not (named and (are_used or _has_zeros(named[0])))
        and len(frame.rows) > 5
        and lists_every_pair(pair)
    ):
        return [*telling[:4], *named]
    if named:
        return [*named]
    # In `i j w`, with no names to say otherwise.
    under_a_clock = not frame.names and any(map(pair.columns.is_clock, frame.columns[: min(pair.places)]))
    if pair.places not in headers.plainly_named_ends(frame.names) and pair.is_first and not under_a_clock:
        following = [column for column in pair.columns.filled if column.at > max(pair.places)][:1]
        if following and following[0] in spare and (not frame.names or are_used or _zero_is_no_tie(pair, following[0])):
            return [following[0]]
    likely = [column for column in spare if is_named_as_a_weight(column)] or spare
    if are_used:
        return [*likely[:4]] or [None]
    return [likely[0] if len(likely) == 1 and _has_zeros(likely[0]) and _zero_is_no_tie(pair, likely[0]) else None]


def is_named_as_a_weight(column: Profile) -> bool:
    return mentions(column.name, f"{headers.FLOW}|{headers.WEIGHT}")


def spare_numbers(pair: Pair) -> list[Profile]:
    """The columns that could be weights."""
    return [
        column
        for column in pair.columns.filled
        if column.at not in pair.places
        and column.could_weigh
        and not (
            column.name and (pair.columns.is_clock(column) or mentions(column.name, f"{headers.CODE}|{headers.TRAIT}"))
        )
        and not pair.columns.is_row_number(column)
        and (column.name or column.at > min(pair.places) or (column.kind == "fraction" and not column.ascends))
    ]


def lists_every_pair(pair: Pair) -> bool:
    listed = {frozenset(ends) for ends in zip(pair.one.ids, pair.other.ids, strict=True) if ends[0] != ends[1]}
    rows, one, other = len(pair.columns.frame.rows), len(pair.one.values), len(pair.other.values)
    # Of a large table, only a sample is at hand.
    count = len(listed) if rows == len(pair.one.cells) else rows / 2
    return min(one, other) > 1 and count >= max(3, 0.9 * min(pair.nodes * (pair.nodes - 1) / 2, one * other))


def _has_zeros(column: Profile) -> bool:
    return column.kind == "attributes" or any(value.lower() in ("0", "false") for value in column.values)


def _zero_is_no_tie(pair: Pair, column: Profile) -> bool:
    """A flag beside a few pairs may as well say what kind of tie each is."""
    if mentions(column.name, headers.MEASURE) or pair.is_a_line_list:
        return False
    return not (pair.naming and column.is_flag) or mentions(column.name, headers.FLOW) or lists_every_pair(pair)


def column_weights(frame: Frame, column: Profile) -> Floats:
    source, cells = frame.table.source, frame.table.columns(frame.rows, column.at)
    if column.kind == "attributes":
        cells = pc.replace_substring_regex(cells, _IN_ATTRIBUTES, r"\1")
    # Only a weight that is used makes it matter whether 1,500 is large or small.
    mark = decimal_mark(dict.fromkeys(column.cells)) or (None if source.options.uses_weights else ".")
    return weights_of(source, cells, frame.table.lines[frame.rows], mark)


def weights_of(source: Source, cells: Texts, lines: Ints, mark: str | None, strictly: bool = False) -> Floats:
    """As `read_weight` would give them, though Arrow reads the plain ones."""
    plain = arrow.matching(cells, rf"-?[0-9]{{1,99}}(?:[{mark or '.'}][0-9]+)?(?:[eE][+-]?[0-9]{{1,2}})?")
    digits = cells if plain.all() else arrow.take(cells, plain)
    weights = np.empty(len(cells))
    weights[plain] = arrow.to_numpy(
        (pc.replace_substring(digits, ",", ".") if mark == "," else digits).cast(pa.float64())
    )
    weights[plain & np.isin(weights, source.missing_numbers)] = 0
    words, codes = arrow.coded(arrow.take(cells, ~plain))
    first_lines = lines[~plain][np.unique(codes, return_index=True)[1]].tolist()
    odd = [
        read_weight(source, word, line, mark, strictly)
        for word, line in zip(words.to_pylist(), first_lines, strict=True)
    ]
    weights[~plain] = np.array(odd)[codes]
    return weights
