"""What one column holds."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

from polya_cli.io.tables.numbers import ABSENT, is_missing, is_number, is_value, whole_number

Kind = Literal["empty", "attributes", "date", "whole", "fraction", "word"]

_DATE_OR_CLOCK = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d.*)?")
# Seconds or milliseconds since 1970, for the years 1985 to 2039.
_UNIX_TIME = re.compile(r"([5-9][0-9]{8}|1[0-9]{9}|2[01][0-9]{8})([0-9]{3})?(\.[0-9]+)?")
# Proximity sensors report every 20 seconds.
_SENSOR_TICK = 20
_SMALL_WEIGHT = 10
# A column's kind is told from this many of its values.
_TASTE = 300


@dataclass(frozen=True, eq=False)
class Profile:
    # Counted from 0.
    at: int
    # Empty if there is no header.
    name: str
    # Every cell of a small table, and an even sample of a large one.
    cells: list[str]
    # The values that the user says are missing.
    missing: tuple[str, ...] = ()

    @cached_property
    def _taste(self) -> list[str]:
        distinct = [cell for cell in dict.fromkeys(self.cells) if cell not in ("", ABSENT, *self.missing)]
        return distinct[:: len(distinct) // _TASTE + 1]

    @cached_property
    def kind(self) -> Kind:
        """That of most values, so that one bad cell is reported as such and does not change what the column means."""
        values = [value for value in self._taste if not is_missing(value)] or self._taste
        numbers = list(filter(is_number, values))
        if not values:
            return "empty"
        if all(value.startswith("{") and value.endswith("}") for value in values):
            return "attributes"
        if 10 * sum(bool(_DATE_OR_CLOCK.fullmatch(value)) for value in values) >= 9 * len(values):
            return "date"
        if 2 * len(numbers) < len(values):
            return "word"
        return "whole" if all(number.isdecimal() or whole_number(number) for number in numbers) else "fraction"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("whole", "fraction")

    @cached_property
    def ids(self) -> list[str]:
        """The cells as they would name nodes: 5.0 is 5, and a missing value is empty."""
        plain = {cell: "" if cell in (ABSENT, *self.missing) else cell for cell in set(self.cells)}
        if self.is_numeric:
            odd = (cell for cell in plain.values() if not cell.isdecimal())
            plain |= {cell: "" if is_missing(cell) else whole_number(cell) or cell for cell in odd}
        return list(map(plain.__getitem__, self.cells))

    @cached_property
    def values(self) -> frozenset[str]:
        return frozenset(self.ids) - {""}

    @cached_property
    def integers(self) -> list[int]:
        """Empty unless every cell is one."""
        whole = all(value.isdecimal() and len(value) < 100 for value in self.values) and "" not in self.ids
        return list(map(int, self.ids)) if whole else []

    @cached_property
    def is_key(self) -> bool:
        return len(self.values) == len(self.cells)

    @cached_property
    def ascends(self) -> bool:
        return bool(self.integers) and all(earlier <= later for earlier, later in pairwise(self.integers))

    @property
    def counts_rows(self) -> bool:
        return self.is_key and self.ascends and self.integers[:2] in ([0], [1], [0, 1], [1, 2])

    @cached_property
    def is_flag(self) -> bool:
        return {value.lower() for value in self.values} <= {"0", "1", "true", "false", "yes", "no"}

    @property
    def is_small(self) -> bool:
        """As weights on a scale are."""
        return bool(self.integers) and max(self.integers) <= _SMALL_WEIGHT

    @cached_property
    def could_weigh(self) -> bool:
        listed = self.kind == "word" and all(map(is_value, self._taste))
        return (self.is_numeric or listed or self.kind == "attributes") and not self.holds_unix_times

    @cached_property
    def holds_unix_times(self) -> bool:
        return self.is_numeric and all(map(_UNIX_TIME.fullmatch, self._taste))

    @cached_property
    def ticks(self) -> bool:
        return len(self.values) >= 5 and len({value % _SENSOR_TICK for value in self.integers}) == 1

    def overlap(self, other: "Profile") -> float:
        """The share of their distinct values that both columns have."""
        shared = len(self.values & other.values)
        return shared and shared / (len(self.values) + len(other.values) - shared)

    def sameness(self, other: "Profile") -> float:
        """The share of rows in which the two columns agree."""
        return sum(one == two != "" for one, two in zip(self.ids, other.ids, strict=True)) / len(self.cells)


def counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(at + first) for at in range(len(cells))] for first in (0, 1))
