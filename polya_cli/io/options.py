"""The options that settle how a network is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

# Beyond this, a weight times an amount could overflow.
LARGEST_WEIGHT = 1e30


@dataclass(frozen=True)
class ReadOptions:
    """The options that settle how a network is read. None leaves a choice to the file's content."""

    format: str | None = None
    # The two ends and, optionally, the weight: header names, or positions counted from 1.
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    sheet: str | None = None
    variable: str | None = None
    encoding: str | None = None
    min_weight: float | None = None
    weighted: bool | None = None
    directed: bool | Literal["reverse"] | None = None
    self_weight: float | None = None
    missing_ties: float | None = None
    # A file, or the name of a sheet or of an archive's member.
    node_table: Path | str | None = None
    two_mode: bool | None = None
    missing: tuple[str, ...] | None = None
    relation: str | None = None
    fill_down: bool | None = None
    # The column, such as a school, within which the ids are distinct.
    within: str | None = None
    # The time that one step covers: a number in the file's units, or a duration such as "20min".
    window: str | float | None = None
    # The column of times, or the columns of starts and ends: header names, or positions counted from 1.
    time: tuple[str, ...] | None = None
    # Times, written as numbers or as text. Edges with since <= time < until are kept.
    since: str | float | None = None
    until: str | float | None = None
    skip_empty: bool | None = None

    @property
    def uses_times(self) -> bool:
        """Whether the edges' times have to be read."""
        return not (self.window is None and self.since is None and self.until is None)

    @property
    def uses_weights(self) -> bool:
        """Whether the weights' values matter, and not only whether they are 0."""
        return bool(self.weighted) or self.min_weight is not None
