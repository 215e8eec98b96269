"""Failures that are told to the user in one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PolyaError(Exception):
    """A failure that is not the input's fault. The command exits with status 1."""


class InputError(PolyaError, ValueError):
    """Bad input. The message says where, why and what to do; the command exits with status 2."""


def as_failure(error: Exception) -> PolyaError:
    """For work that must not end other work, whatever went wrong in it."""
    if isinstance(error, PolyaError):
        return error
    failure = PolyaError(
        "it ran out of memory." if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
    )
    failure.__cause__ = error
    return failure


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
