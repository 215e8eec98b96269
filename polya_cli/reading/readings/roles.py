"""Tells from their values which columns hold the two ends, when no header says."""

import re
from itertools import combinations, pairwise

from polya_cli.reading.tables.numbers import is_number, whole_number

Column = list[str]

_DATE_OR_CLOCK = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d.*)?")
# Seconds or milliseconds since 1970, for the years 1985 to 2039.
_UNIX_TIME = re.compile(r"([5-9][0-9]{8}|1[0-9]{9}|2[01][0-9]{8})([0-9]{3})?(\.[0-9]+)?")
_SMALL_WEIGHT = 10
# Proximity sensors report every 20 seconds.
_SENSOR_TICK = 20


def is_time(column: Column) -> bool:
    return all(_DATE_OR_CLOCK.fullmatch(cell) or _UNIX_TIME.fullmatch(cell) for cell in column)


def is_numeric(column: Column) -> bool:
    """Most of it, so that one bad cell is reported as such and does not change what the column means."""
    filled = list(filter(None, column))
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def guess_ends(columns: list[Column]) -> tuple[int, int] | None:
    """None if the values leave it in doubt."""
    if len(columns) == 2:
        return 0, 1
    first, second, third = columns[:3]
    if is_time(first) and not _overlap(first, second) and (_overlap(second, third) or not is_time(second)):
        return 1, 2
    worded = [at for at, column in enumerate(columns) if not (is_numeric(column) or is_time(column))]
    if (len(worded) == 2 and worded[0] < 2 and not _overlap(first, second)) or worded == [0, 1]:
        return worded[0], worded[1]
    if len(worded) > 2 and worded[0] < 2:
        shared = [(one, other) for one, other in combinations(worded, 2) if _overlap(columns[one], columns[other])]
        return shared[0] if len(shared) == 1 or shared[:1] == [(0, 1)] else None
    if len(columns) > 4 and not worded:
        return None
    if 0 in worded or 1 in worded or 2 in worded:
        return (0, 1) if worded[0] != 0 or not _overlap(second, third) or _overlap(first, second) else None
    return _ends_among_numbers(first, second, third)


def _ends_among_numbers(first: Column, second: Column, third: Column) -> tuple[int, int] | None:
    """Chooses between `i j w` and `t i j`."""
    times, ones, others = (_integers(column) for column in (first, second, third))
    if others is None or ones is None:
        return 0, 1
    if times is None:
        return (1, 2) if all(map(is_number, first)) and not _overlap(first, second) else (0, 1)
    # Nobody meets themselves, and the two ends of a contact are drawn from one population.
    self_contacts = sum(one == other for one, other in zip(ones, others, strict=True))
    few_values = len(set(others)) == 1 or set(others) <= {0, 1} or len(set(ones)) > 4 * len(set(others)) + 4
    if self_contacts > len(ones) / 50 or few_values or is_time(third) or len(set(times)) == 1:
        return 0, 1
    as_edges, as_contacts = _overlap(first, second), _overlap(second, third)
    in_order = all(earlier <= later for earlier, later in pairwise(times))
    ticks = len(set(times)) >= 5 and len({time % _SENSOR_TICK for time in times}) == 1
    if ticks and as_contacts > as_edges:
        return 1, 2
    # The two ends of a tie cover much the same range; a clock runs on past them.
    if in_order and max(times) > max(ones + others) + 1:
        return None
    small = max(others) <= _SMALL_WEIGHT
    if not as_edges:
        return (0, 1) if not as_contacts and small and min(times) < max(ones) else None
    self_loops = any(time == one for time, one in zip(times, ones, strict=True))
    repeats = len(set(zip(times, ones, strict=True))) < len(times)
    # Sorted rows whose third column spans the second's ids may be contacts under a clock that counts from 0 or 1.
    like_ids = in_order and not self_contacts and max(ones) / 2 <= max(others) <= 2 * max(ones)
    if like_ids and (not small or ((self_loops or repeats) and len(times) > 5)):
        return None
    # A first column that never repeats, beside a second that does, may be counting the rows.
    counter = in_order and len(set(ones)) < len(set(times)) == len(times)
    if counter and as_contacts and (self_loops or len(times) > 5):
        return None
    if as_contacts > as_edges and (in_order or as_contacts > 2 * as_edges) and (self_loops or not small):
        return None
    return 0, 1


def _integers(column: Column) -> list[int] | None:
    """None unless every cell could be a numeric id."""
    digits = [cell if cell.isdecimal() else whole_number(cell) for cell in column]
    ids = [int(cell) for cell in digits if cell and cell.isdecimal() and len(cell) < 100]
    return ids if len(ids) == len(column) else None


def _overlap(one: Column, other: Column) -> float:
    """The share of their distinct values that both columns have."""
    return len(set(one) & set(other) - {""}) / len(set(one) | set(other))


def counts_rows(column: Column) -> bool:
    return any(column == [str(at + first) for at in range(len(column))] for first in (0, 1))
