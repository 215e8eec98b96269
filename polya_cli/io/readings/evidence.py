"""A way to read a table, and what speaks for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from polya_cli.errors import Settings
from polya_cli.io.ties.listing import Ties

Subject = TypeVar("Subject")

# A reading wins if it has this many points, and this many more than any other.
MARGIN = 2
# While a rival has a clue that casts doubt, it needs this many. Only names and labels give so many.
CERTAIN = 9


@dataclass(frozen=True)
class Clue(Generic[Subject]):
    # For the reading or, if negative, against it.
    points: int
    says: str
    holds: Callable[[Subject], Any] = lambda subject: True
    casts_doubt: bool = False


@dataclass(frozen=True)
class Reading:
    # Such as "an edge list".
    what: str
    # The options that ask for this reading and no other.
    settings: Settings
    clues: tuple[Clue[Any], ...]
    # Gives the ties and the name of the format, or says what is wrong with the table.
    read: Callable[[], tuple[Ties, str]]

    @property
    def score(self) -> int:
        return points(self.clues)

    @property
    def casts_doubt(self) -> bool:
        return any(clue.casts_doubt for clue in self.clues)

    @property
    def description(self) -> str:
        favouring = [clue for clue in self.clues if clue.points > 0 or clue.casts_doubt]
        best = sorted(favouring, key=lambda clue: (not clue.casts_doubt, -clue.points))[:2]
        return f"{self.what} ({'; '.join(clue.says for clue in best)})" if best else self.what


def holding(clues: Iterable[Clue[Subject]], subject: Subject) -> tuple[Clue[Any], ...]:
    return tuple(clue for clue in clues if clue.holds(subject))


def points(clues: Iterable[Clue[Any]]) -> int:
    return sum(clue.points for clue in clues)
