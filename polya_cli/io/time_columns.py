"""Which columns of an edge list say when each edge is there, and the times that they hold."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from polya_cli.io import arrow, headers
from polya_cli.io.arrow import Texts
from polya_cli.io.cells import ColumnProfile, is_missing
from polya_cli.io.columns import ColumnPair, Frame
from polya_cli.io.edges import EdgeTimes
from polya_cli.io.headers import is_named, mentions
from polya_cli.io.source import Alternative, AmbiguousFormatError
from polya_cli.io.times import TimeError, Times, parse_times
from polya_cli.io.windows import edge_times, point_out_times, read_times
from polya_cli.utils.arrays import Ints, Mask

# One column of times; a start and an end; or a date and a time of day.
_Choice = tuple[ColumnProfile, ...]

# The notice about times that are not used looks at no more rows than about this.
_SAMPLE_ROWS = 200_000
_MAX_COLUMNS = 50


def used_time_columns(pair: ColumnPair) -> _Choice:
    """Return the columns of times, if the user has named them, or needs them and they are evident."""
    options = pair.columns.frame.table.source.options
    choices = _choices(pair) if options.uses_times or options.time else []
    return choices[0] if len(choices) == 1 else ()


def _others(pair: ColumnPair) -> list[ColumnProfile]:
    """Return the columns that are neither the ends nor the weight that the user has asked for."""
    frame = pair.columns.frame
    return [column for column in frame.filled_columns if column.at not in (*pair.places, *frame.asked_columns())][
        :_MAX_COLUMNS
    ]


def _choices(pair: ColumnPair) -> list[_Choice]:
    """Return each choice of columns that may hold the times, the likeliest first."""
    columns, frame, others = pair.columns, pair.columns.frame, _others(pair)
    if columns.asked_times:
        return [tuple(columns.asked_times)]
    timelike = [column for column in others if column.is_numeric or _holds_dates(column) or _names_a_time(column)]
    starts, ends = (
        [column for column in timelike if _names_a_side(column, side)] for side in (headers.START, headers.END)
    )
    if len(starts) == len(ends) == 1 and starts != ends:
        return [(*starts, *ends)]
    found = [
        column for column in timelike if columns.is_time(column) or column.holds_unix_times or _holds_dates(column)
    ]
    # A column named for the time is surer than one whose values only look like times.
    found = [column for column in found if _holds_dates(column) or _names_a_time(column)] or found
    found = found or [column for column in timelike if _names_a_time(column)]
    if not frame.names:
        # Rows of time, person, person are a list of contacts.
        found = found or [column for column in timelike if column.at == min(pair.places) - 1]
        found = found or (timelike if frame.table.source.options.uses_times else [])
    if len(found) == 2 and (_is_day_and_clock(found) or (not frame.names and _looks_like_a_span(found))):
        return [tuple(found)]
    return [(column,) for column in found]


def _names_a_side(column: ColumnProfile, side: str) -> bool:
    """Whether a column is named for a start or an end in time, as `t_start` is and `start_station_id` is not."""
    time = f"(?:{headers.TIME}|{headers.PERIOD}|at)?"
    return is_named(column.name, f"{time}(?:{side}){time}") or (mentions(column.name, side) and _holds_dates(column))


def _names_a_time(column: ColumnProfile) -> bool:
    return headers.names_a_time(column.name) or is_named(column.name, headers.PERIOD)


def _holds_dates(column: ColumnProfile) -> bool:
    """Whether a column holds dates, in digits or as in 2024-W05 and 13 March 2024."""
    return column.kind == "date" or (column.kind == "word" and _sample_times(column) is not None)


def _sample_times(column: ColumnProfile) -> Times | None:
    if cells := [cell for cell in column.cells[:1000] if not is_missing(cell)]:
        with suppress(TimeError):
            return parse_times(cells)
    return None


def _is_day_and_clock(columns: list[ColumnProfile] | _Choice) -> bool:
    """Whether the first column has no times of day, and the second nothing else."""
    if len(columns) != 2 or any(":" in cell for cell in columns[0].cells[:1000]):
        return False
    return (clocks := _sample_times(columns[1])) is not None and clocks.kind == "clock"


def _looks_like_a_span(columns: list[ColumnProfile]) -> bool:
    """Whether two neighbouring columns hold dates or Unix times, of which the second is seldom the earlier."""
    one, other = columns
    if other.at != one.at + 1 or not all(_holds_dates(column) or column.holds_unix_times for column in columns):
        return False
    starts, ends = map(_sample_times, columns)
    if starts is None or ends is None or len(starts.values) != len(ends.values):
        return True
    return bool(np.mean(starts.values <= ends.values) > 0.9)


def times_of_rows(pair: ColumnPair, weight: ColumnProfile | None, has_edge: Mask) -> EdgeTimes | None:
    """Return the time of each row of an edge list, or None if the options do not use times.

    If the list has times and no `window` is given, the user is told so.

    Parameters
    ----------
    pair : ColumnPair
        The columns of the ends.
    weight : ColumnProfile or None
        The column of the weights.
    has_edge : ndarray of bool, shape (rows,)
        Which rows have both ends. The others need no time.
    """
    frame, source = pair.columns.frame, pair.columns.frame.table.source
    choices = [choice for choice in _choices(pair) if weight not in choice or source.options.uses_times]
    asked = pair.columns.asked_times
    if len(asked) > 2 or len({column.at for column in asked} - {*pair.places}) < len(asked):
        raise source.error("`time` takes one column, or a start and an end, other than the two ends of the edges.")
    if not has_edge.any():
        return None
    if choices and source.options.window is None:
        _point_out(frame, choices[0], frame.rows[has_edge])
    if not source.options.uses_times:
        return None
    if len(choices) != 1:
        _suggest_columns(pair, choices)
        return None
    choice, rows = choices[0], frame.rows
    if not asked:
        source.note(f"{_place(frame, choice)} taken as the time")
    is_span = len(choice) == 2 and not _is_day_and_clock(choice)
    cells = _cells(frame, choice, rows)
    given = np.tile(has_edge, 1 + is_span)
    if is_span:
        # An edge that has no end is still there when the file ends.
        absent = r"(?i)|<?n/?a>?|nan|nat|null|none|\+?inf(inity)?"
        given[len(rows) :] &= ~arrow.matching(cells[len(rows) :], absent)
    lines = frame.table.lines[rows]
    parsed = read_times(source, cells if given.all() else arrow.take(cells, given), np.tile(lines, 1 + is_span)[given])
    values = np.full(len(given), np.inf)
    values[given] = parsed.values
    return edge_times(source, parsed, values[: len(rows)], values[len(rows) :] if is_span else None, lines)


def _cells(frame: Frame, choice: _Choice, rows: Ints) -> Texts:
    """Return the cells of the columns, one column after another. A date and a time of day become one cell."""
    cells = frame.table.columns(rows, *(column.at for column in choice))
    if _is_day_and_clock(choice):
        return pc.binary_join_element_wise(cells[: len(rows)], cells[len(rows) :], arrow.texts([" "])[0])
    return cells


def _place(frame: Frame, choice: _Choice) -> str:
    return f"column{'s' * (len(choice) - 1)} {' and '.join(frame.title(column.at) for column in choice)}"


def _point_out(frame: Frame, choice: _Choice, rows: Ints) -> None:
    cells = _cells(frame, choice, np.union1d(rows[:: len(rows) // _SAMPLE_ROWS + 1], rows[-1:]))
    sample = None
    with suppress(TimeError):
        sample = parse_times(arrow.take(cells, ~arrow.among(cells, ["", "NA", "<NA>"])))
    if sample or choice[0].kind == "date":
        point_out_times(frame.table.source, _place(frame, choice), sample, len(rows), choice[0].has_sensor_spacing)


def _suggest_columns(pair: ColumnPair, choices: list[_Choice]) -> None:
    """Raise an error that suggests the columns which could be the time. Return if there are none."""
    frame, source = pair.columns.frame, pair.columns.frame.table.source
    singles = [choice[0] for choice in choices] or [
        column for column in _others(pair) if _sample_times(column) and not is_named(column.name, headers.WEIGHT)
    ]
    candidates = [
        Alternative({"time": tuple(str(column.at + 1) for column in choice)}, f"the time in {_place(frame, choice)}")
        for choice in (*zip(singles), *pairwise(singles))
    ]
    if candidates:
        why = f"it is not evident which column holds the time. Name it with {source.advice(time=...)}."
        raise AmbiguousFormatError(source.error(why), candidates)
