"""Phrases that several messages share, and the escaping of control characters in users' text."""

import re


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 node" or "1,200 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: list[str], joint: str = "and") -> str:
    """Join words as in "a, b and c"."""
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


def duration(seconds: float) -> str:
    """Return a time in seconds, minutes or hours."""
    if seconds < 90:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def size(count: float) -> str:
    """Return a number of bytes in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def left_out(file: str, missing: int) -> tuple[str, ...]:
    """Return the notice, if one is due, for a file of amounts that does not list every node."""
    return (f"{file} leaves out {counted(missing, 'node')}; each gets 0.",) if missing else ()


def stand_in_line(dataset: str) -> str:
    """Return the notice that a generated network was used in place of a data set."""
    return f"Stand-in: a generated network, not the real '{dataset}'. Run `polya fetch {dataset}` to get that."


# Controls, line separators, the marks that override the direction of writing, and what XML forbids.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(label: str) -> str:
    """Escape the characters that would act on a terminal, break an SVG or reverse the direction of a line."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], label)


def visible_lines(text: str) -> str:
    """Escape as `visible` does, but keep the line breaks."""
    return "\n".join(map(visible, text.split("\n")))


def visible_json(text: str) -> str:
    """Write the characters that `visible` escapes as JSON escapes. A line break in JSON is never inside a string."""
    return _CONTROL.sub(lambda found: found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}", text)
