"""Failures that are told to the user in one message, with no traceback.

Advice about an option, worded as whoever meets it can take it: a spec's key, a flag, or a keyword.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any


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


Settings = Mapping[str, Any]
# Words some options with their values. A value of `...` leaves it for the user to choose.
Dialect = Callable[[Settings], str]

_PLAIN_IN_YAML = re.compile(r"(?!(?i:true|false|null|yes|no|on|off)$)[A-Za-z][\w\-]*|[1-9][0-9]*")


def arguments(settings: Settings) -> list[str]:
    """The words of a command line."""
    words = []
    for name, value in settings.items():
        flag = name.replace("_", "-")
        words.append(f"--no-{flag}" if value is False else f"--{flag}")
        if not isinstance(value, bool) and value is not ...:
            words.append(",".join(value) if isinstance(value, tuple) else str(value))
    return words


def as_flags(settings: Settings) -> str:
    # Double quotes are the ones that every shell takes.
    return " ".join(word if re.fullmatch(r"[\w\-.,/]+", word) else f'"{word}"' for word in arguments(settings))


def as_keys(settings: Settings) -> str:
    return " and ".join(
        f"`{name}`" if value is ... else f"`{name}: {_in_yaml(value)}`" for name, value in settings.items()
    )


def as_keywords(settings: Settings) -> str:
    given = (f"{name}={_in_python(value)}" for name, value in settings.items())
    return f"read_network(..., {', '.join(given)})"


def _in_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_in_yaml, value))}]"
    plain = isinstance(value, str) and _PLAIN_IN_YAML.fullmatch(value)
    return value if plain else json.dumps(value, ensure_ascii=False)


def _in_python(value: Any) -> str:
    return "..." if value is ... else repr(",".join(value) if isinstance(value, tuple) else value)


# Who is calling `read_network`. A command that hands its flags on to it says so here.
caller: ContextVar[Dialect] = ContextVar("caller", default=as_keywords)
