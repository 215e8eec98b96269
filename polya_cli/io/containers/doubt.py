"""A refusal that offers ways to read the file."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from polya_cli.errors import InputError, Settings


class Candidate(NamedTuple):
    # The options to add to those that were given.
    settings: Settings
    description: str


class Offer(NamedTuple):
    """A candidate that has been tried."""

    settings: Settings
    description: str
    nodes: int
    edges: int
    first_tie: tuple[str, str] | None


class Doubt(InputError):
    """Raised by any stage of reading. The candidates, likeliest first, are yet to be tried."""

    def __init__(
        self, why: InputError, candidates: Sequence[Candidate], fault: Callable[[], InputError | None] = lambda: None
    ) -> None:
        super().__init__(str(why))
        self.candidates = candidates
        # What is wrong with the likeliest reading, if anything, which then says more than the doubt does.
        self.fault = fault


class Refusal(InputError):
    def __init__(self, message: str, offers: Sequence[Offer] = ()) -> None:
        super().__init__(message)
        self.offers = offers
