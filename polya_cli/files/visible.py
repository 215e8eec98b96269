"""Spells out the characters that would act on a terminal, spoil an SVG or turn a line round, as in \\x1b."""

import re

# Controls, line separators, the marks that override the direction of writing, and what XML forbids.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(label: str) -> str:
    return _ACTIVE.sub(lambda found: repr(found[0])[1:-1], label)


def visible_lines(text: str) -> str:
    """For text whose line breaks are meant."""
    return "\n".join(map(visible, text.split("\n")))


def visible_json(text: str) -> str:
    """The same JSON, with those characters as escapes. A line break in JSON is never inside a string."""
    return _ACTIVE.sub(lambda found: found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}", text)
