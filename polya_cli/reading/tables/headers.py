"""The names that people give to the columns of an edge list or of a file of amounts."""

import re

_NOUN = "(?:node|vertex|id|name|label|user|person|actor|author|character|protein|gene|student|agent)"
_OF_A_NOUN = f"{_NOUN}{{0,2}}"
# The two ends, surest first. Only the first pair cannot well be the names of two nodes.
_ENDS = (
    (
        f"{_OF_A_NOUN}(?:source|src|from){_OF_A_NOUN}",
        f"{_OF_A_NOUN}(?:target|tgt|trg|dst|dest|destination|to){_OF_A_NOUN}",
    ),
    *(
        (f"{_NOUN}{{1,2}}{one}{_NOUN}?", f"{_NOUN}{{1,2}}{other}{_NOUN}?")
        for one, other in ("12", "ab", "ij", "uv", "xy")
    ),
    *(
        (one + _OF_A_NOUN, f"(?:{other}){_OF_A_NOUN}")
        for one, other in (
            ("ego", "alter"),
            ("sender", "receiver|recipient"),
            ("origin", "dest|destination"),
            ("head", "tail"),
            ("parent", "child"),
            ("follower", "followee|followed"),
            ("start", "end"),
        )
    ),
)
_LETTERS = (("i", "j"), ("u", "v"))
WEIGHT = "(?:edge)?weights?|w|wt|value|strength|count"
TIME = "t|ts|time|timestamp|date|datetime|day|year|step"
ROW_NUMBER = "|unnamed0|index|id|row"
# What R and spreadsheets call columns that have no name.
PLACEHOLDER = "(?:v|x|var|col|column)[0-9]+"
NODE = f"{_NOUN}{{1,2}}s?"
AMOUNT = "amounts?|balls|allocation|budget|weights?|value|count"


def is_named(name: str, pattern: str) -> bool:
    """Case, spaces, punctuation and a unit in brackets make no difference."""
    return bool(re.fullmatch(pattern, re.sub(r"(?<=\w)\s*\(.*\)|[\W_]", "", name.lower())))


def find_column(names: list[str], pattern: str) -> int | None:
    """The column that fits the earliest of the pattern's alternatives."""
    alternatives = re.split(r"\|(?![^(]*\))", pattern)
    return next((at for one in alternatives for at, name in enumerate(names) if is_named(name, one)), None)


def find_ends(names: list[str]) -> tuple[int, int] | None:
    return _find_pair(names, _ENDS + _LETTERS)


def surely_names_ends(names: list[str]) -> bool:
    return _find_pair(names, _ENDS[:1]) is not None


def names_columns(names: list[str]) -> bool:
    """Whether these cells look like the header of an edge list or of amounts."""
    return _find_pair(names, (*_ENDS, *_LETTERS, (NODE, AMOUNT))) is not None


def _find_pair(names: list[str], pairs: tuple[tuple[str, str], ...]) -> tuple[int, int] | None:
    # Numbers name no column, and passing over them keeps the rows of a wide matrix cheap.
    words = {at: name for at, name in enumerate(names[:200]) if name and not name[0].isdigit()}
    if len(words) < 2:
        return None
    for one, other in pairs:
        first = next((at for at, name in words.items() if is_named(name, one)), None)
        if first is not None:
            second = next((at for at, name in words.items() if is_named(name, other)), None)
            if second is not None:
                return first, second
    return None
