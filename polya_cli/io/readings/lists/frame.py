"""A table as a list: its titles, its header, and a profile of each column."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from polya_cli.errors import Settings, suggestion
from polya_cli.io.containers.source import shown
from polya_cli.io.readings.evidence import Clue
from polya_cli.io.tables import arrow, headers
from polya_cli.io.tables.headers import plainly_named_ends
from polya_cli.io.tables.numbers import is_number
from polya_cli.io.tables.profile import Profile, counts_rows
from polya_cli.io.tables.table import Row, Table, commonest, extent
from polya_cli.io.tables.titles import parts_of
from polya_cli.utils.arrays import Ints

# A longer table is judged from its first rows and an even sample of the rest, this many in all.
_SAMPLE_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Frame:
    table: Table
    titles: int
    has_header: bool
    # Where the header is in doubt: the option that settles it, and the clue that says so.
    settings: Settings = field(default_factory=dict)
    clues: tuple[Clue[Any], ...] = ()

    @cached_property
    def has_totals(self) -> bool:
        """Whether the last row is the word Total, an empty cell, and sums."""
        last = self.table.rows(self.table.used[-1:])[0]
        words = [cell for cell in last.filled() if not is_number(cell)]
        summed = len(words) == 1 and headers.is_named(words[0], headers.TOTAL) and "" in last.cells[:2]
        return summed and len(self.table.used) > self.titles + 3

    @property
    def rows(self) -> Ints:
        return self.table.used[self.titles + self.has_header : -1 if self.has_totals else None]

    @property
    def head(self) -> list[Row]:
        return self.table.head[self.titles + self.has_header :]

    @cached_property
    def header(self) -> list[str]:
        names = self.table.head[self.titles].cells if self.has_header else []
        if not names or not all(extent(row.cells) <= len(row.cells) == len(names) + 1 for row in self.head):
            return names
        # R gives its column of row names no header.
        firsts = [row.cells[0] for row in self.head]
        named = counts_rows(firsts) or (self.table.quotes_words and len(set(firsts)) == len(firsts))
        return ["", *names] if named and any(row.cells[-1] for row in self.head) else names

    @cached_property
    def width(self) -> int:
        width = len(self.header) or commonest(len(row.cells) for row in self.head)
        return min(width, max(extent(row.cells) for row in [Row(0, self.header), *self.head]))

    @cached_property
    def names(self) -> list[str]:
        """From the header, or else from a comment. Empty if there are none."""
        commented = (parts_of(comment.lstrip("#% \t")) for comment in reversed(self.table.comments))
        fitting = (names for names in commented if len(names) == self.width and plainly_named_ends(names))
        return self.header[: self.width] or next(fitting, [])

    @cached_property
    def columns(self) -> list[Profile]:
        rows, most = self.rows, _SAMPLE_ROWS * 20 // max(self.width, 20)
        if len(rows) > most:
            rows = np.concatenate([rows[: most // 10], rows[most // 10 :: len(rows) // most + 1]])
        cells, missing = arrow.to_list(self.table.columns(rows, *range(self.width))), self.table.source.options.missing
        names = self.names or [""] * self.width
        return [Profile(at, name, cells[at * len(rows) :][: len(rows)], missing or ()) for at, name in enumerate(names)]

    @cached_property
    def filled_columns(self) -> list[Profile]:
        return [column for column in self.columns if any(column.cells)]

    def title(self, at: int) -> str:
        return shown(self.names[at]) if self.names and self.names[at] else str(at + 1)

    def asked_columns(self) -> list[int]:
        folded, chosen = [name.casefold() for name in self.names], []
        for asked in map(str.strip, self.table.source.options.columns or ()):
            if asked.isdecimal() and len(asked) < 10 and 1 <= int(asked) <= self.width:
                chosen.append(int(asked) - 1)
            elif folded.count(asked.casefold()) == 1:
                chosen.append(folded.index(asked.casefold()))
            else:
                hint = f" {suggestion(asked, filter(None, self.names))}" if any(self.names) else ""
                raise self.table.source.error(
                    f"`columns` asks for {shown(asked)}, and no one column has that name or position "
                    f"(1 to {self.width}).{hint}"
                )
        return chosen

    def note_top(self) -> None:
        source = self.table.source
        self.table.note_titles(self.titles)
        if self.has_totals:
            source.note("totals left out")
        if self.has_header and self.table.header is None and not headers.surely_names_ends(self.header):
            source.note(f"{source.line_word} {self.table.head[self.titles].line} taken as a header")
