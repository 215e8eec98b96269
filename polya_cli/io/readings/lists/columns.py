"""The columns of a list beside each other, and the pairs of them that could be the ends."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.tables import headers
from polya_cli.io.tables.headers import HINTED, SURE, is_named
from polya_cli.io.tables.profile import Profile

# Beyond this many columns, only those that the header names are tried.
_MAX_COLUMNS = 12


class Columns:
    """What the columns of a frame look like, beside each other."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.all = frame, frame.columns
        # A column headed `friend` may hold friends, or only say whether two are.
        self.named = {
            (one, other): firmness
            for (one, other), firmness in headers.named_ends(frame.names).items()
            if firmness > HINTED or len(frame.rows) < 5 or not (self.all[one].is_flag or self.all[other].is_flag)
        }
        self.filled = [column for column in self.all if any(column.cells) or column.name]
        self.usable = [column for column in self.filled if self._could_be_an_end(column)][:_MAX_COLUMNS]

    def is_clock(self, column: Profile) -> bool:
        if column.kind == "date" or headers.names_a_time(column.name):
            return True
        if len(self.filled) < 3 or not (column.holds_unix_times or column.ticks):
            return False
        # Ids can look like times, but then those of the other end do too.
        others = [other for other in self.filled[:_MAX_COLUMNS] if other is not column]
        twins = column.holds_unix_times and any(
            other.holds_unix_times and abs(other.at - column.at) == 1 for other in others
        )
        return not twins and all(column.overlap(other) < 0.2 for other in others)

    def is_row_number(self, column: Profile) -> bool:
        if not self.frame.names or len(self.filled) < 3 or any(column.at in pair for pair in self.named):
            return False
        return is_named(column.name, headers.ROW_NUMBER) and (
            column.counts_rows or (not column.name and column.at == 0)
        )

    def _could_be_an_end(self, column: Profile) -> bool:
        if column.kind == "attributes" or is_named(column.name, f"{headers.WEIGHT}|{headers.TRAIT}"):
            return False
        if self.frame.names and column.kind == "empty":
            return any(column.at in pair for pair in self.named)
        alone = len(self.filled) == 2 and (not column.name or self.filled[0].kind == self.filled[1].kind)
        return alone or not (
            column.kind in ("fraction", "empty") or self.is_clock(column) or self.is_row_number(column)
        )

    @cached_property
    def pairs(self) -> list["Pair"]:
        found = [*combinations(self.usable, 2), *combinations(self.filled[:4], 2)]
        places = dict.fromkeys([*self.named, *((one.at, other.at) for one, other in found)])
        return [
            Pair(self, self.all[one], self.all[other])
            for one, other in places
            if (one, other) in self.named or (other, one) not in self.named
        ]

    @cached_property
    def first(self) -> "Pair":
        return Pair(self, *(self.usable if self.usable[1:] else self.filled)[:2])


@dataclass(frozen=True, eq=False)
class Pair:
    columns: Columns
    one: Profile
    other: Profile

    @property
    def places(self) -> tuple[int, int]:
        return self.one.at, self.other.at

    @property
    def naming(self) -> int:
        return self.columns.named.get(self.places, 0)

    @cached_property
    def overlap(self) -> float:
        return self.one.overlap(self.other)

    @cached_property
    def loops(self) -> float:
        return self.one.sameness(self.other)

    @cached_property
    def nodes(self) -> int:
        return len(self.one.values | self.other.values)

    @property
    def is_usable(self) -> bool:
        return all(
            column in self.columns.usable or (self.naming == SURE and column.kind == "fraction")
            for column in (self.one, self.other)
        )

    @property
    def is_a_line_list(self) -> bool:
        """Whether each row is about one node, which names another: its infector, or its manager."""
        return self.naming == HINTED and self.other.is_key and self.overlap > 0

    @property
    def is_first(self) -> bool:
        return {*self.places} == {*self.columns.first.places}

    @property
    def rest(self) -> list[Profile]:
        """The other columns that could be ends."""
        return [column for column in self.columns.usable if column.at not in self.places]

    @property
    def before_a_number(self) -> bool:
        return any(column.could_weigh for column in self.columns.all[max(self.places) + 1 :][:1])
