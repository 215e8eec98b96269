"""Lists in which one cell holds several names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from polya_cli.io.containers.source import shown
from polya_cli.io.readings.evidence import MARGIN, Clue, Reading
from polya_cli.io.readings.lists.frame import Frame
from polya_cli.io.readings.lists.nominations import BETWEEN_NAMES, WRAPPING, nominations_by, read_nominations
from polya_cli.io.tables.profile import Profile
from polya_cli.io.ties.listing import Ties

_MARKS = frozenset(",;|\n[")


def packed_reading(frame: Frame, one: Profile, other: Profile, clues: tuple[Clue[Any], ...]) -> Iterator[Reading]:
    """A rival to the edge list with these ends and clues, if some cell lists names that stand alone elsewhere."""
    for respondent, choice in ((one, other), (other, one)):
        if _MARKS.isdisjoint("".join(choice.cells)):
            continue
        packed = (cell for cell in sorted(choice.values - respondent.values) if not _MARKS.isdisjoint(cell))
        lists = [re.split(BETWEEN_NAMES, re.sub(WRAPPING, "", cell)) for cell in islice(packed, 500) if cell != "[]"]
        known = [name in one.values or name in other.values for names in lists for name in names]
        if lists[1:] and 2 * sum(known) > len(known):
            # Nominations have no weights, and the list may have.
            is_plain = all(known) and not frame.table.source.options.uses_weights
            clue: Clue[Any] = Clue(MARGIN * is_plain, "cells list several names", casts_doubt=True)
            reading = nominations_by(frame, respondent, [choice], (*clues, clue))
            example = max(sorted(lists), key=len)
            yield replace(reading, read=partial(_read_packed, frame, respondent, choice, ", ".join(example)))


def _read_packed(frame: Frame, respondent: Profile, choice: Profile, example: str) -> tuple[Ties, str]:
    source, ends = frame.table.source, (str(respondent.at + 1), str(choice.at + 1))
    source.warn(
        f"a cell such as {shown(example)} is read as several names, since each is a node elsewhere. "
        f"If it is one name, use {source.advice(columns=ends)}."
    )
    return read_nominations(frame, respondent, [choice])
