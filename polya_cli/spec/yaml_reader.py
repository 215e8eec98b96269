"""YAML to plain data that remembers its lines. It builds no objects, and bounds what a small text can become."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import yaml

from polya_cli.errors import InputError

MAX_DEPTH = 30
MAX_VALUES = 200_000

KeyPath = tuple[str | int, ...]

# Under these keys `2024`, `1.50` and `no` are names.
_TEXT_KEYS = {
    "name",
    "label",
    "sheet",
    "variable",
    "encoding",
    "columns",
    "file",
    "path",
    "network",
    "relative_to",
    "column",
    "node_table",
    "relation",
    "missing",
    "sequence",
    "time",
    "within",
    "per",
    "groups",
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "yes": True, "on": True}
_WORDS |= {"false": False, "no": False, "off": False}
# No leading zeros: YAML 1.1 would read them as octal, and they are what is left of [1,000].
NUMBER = r"[+-]?(?:(?:0|[1-9](?:_?[0-9])*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_QUOTED_WINDOWS_PATH = re.compile(r'"(?:\\\\)?(?:[^"\\\n]*\\(?![\\"]|u[0-9a-fA-F]{4}))+[^"\\\n]*\.\w{1,8}"')
# Text from a web page has no-break spaces where YAML needs spaces. Inside a word, they are part of a name.
_PASTED_SPACES = re.compile(r"(?<![^\s:,\-\[{])\xa0+|\xa0+(?![^\s#,:\]}])")


def number(text: str) -> int | float:
    """For text that matches NUMBER. `1e3` is whole."""
    value = float(text)
    if "." in text or not value.is_integer():
        return value
    return int(value) if "e" in text.lower() else int(text)


class YamlReader:
    """Reads one document into `data`. `lines` and `faults` are keyed by the path to a value."""

    def __init__(self, text: str, name: str, root: KeyPath = (), extra_values: int = 0) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.faults: list[tuple[KeyPath, int, str]] = []
        self._name, self._count = name, -extra_values
        self._anchors: dict[str, tuple[Any, int]] = {}
        # In double quotes, YAML would make a new line of the \n in "data\net.csv".
        text = _QUOTED_WINDOWS_PATH.sub(lambda path: path[0].replace("\\", "\\\\"), text)
        try:
            self._events: Iterator[Any] = yaml.parse(
                _PASTED_SPACES.sub(lambda run: " " * len(run[0]), text), Loader=yaml.SafeLoader
            )
            self.data = self._document(root)
        except yaml.MarkedYAMLError as error:
            line = (error.problem_mark.line if error.problem_mark else 0) + 1
            remedy = (
                "Indent with spaces, not tabs" if "\\t" in str(error.problem) else "Check the line's indent and quotes"
            )
            raise InputError(f"{name}, line {line}: this is not valid YAML ({error.problem}). {remedy}.") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise InputError(f"{name}, line {line}: a control character. Remove it.") from None

    def _document(self, root: KeyPath) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), root)
                if value is not None and documents:
                    raise self._refusal(event, "a second document starts here. Give each experiment its own file")
                documents += [] if value is None else [value]
        return documents[0] if documents else None

    def _refusal(self, event: Any, why: str) -> InputError:
        return InputError(f"{self._name}, line {_line(event)}: {why}.")

    def _value(self, event: Any, path: KeyPath) -> Any:
        self.lines.setdefault(path, _line(event))
        if len(path) > MAX_DEPTH:
            raise self._refusal(event, f"values are nested more than {MAX_DEPTH} deep. Flatten them")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(event, f"*{event.anchor} names no finished anchor. Define it earlier")
            value, size = self._anchors[event.anchor]
            self._spend(event, size)
            if len(path) + _depth(value) > MAX_DEPTH:
                raise self._refusal(event, f"values are nested more than {MAX_DEPTH} deep. Flatten them")
            return copy.deepcopy(value)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._refusal(event, f"the tag {event.tag} is not allowed, as a spec is plain data. Remove it")
        before = self._count
        self._spend(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, path)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*path, place)) for place, item in enumerate(self._children())]
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _spend(self, event: Any, values: int) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise self._refusal(event, f"with its aliases expanded, it has over {MAX_VALUES:,} values. Use fewer")

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refusal(event, "a key must be a plain word. Rewrite it")
            key, line = event.value, _line(event)
            first = self.lines.setdefault((*path, key), line)
            if key in mapping:
                self.faults.append(((*path, key), line, f"repeated, on lines {first} and {line}. Keep one of them"))
            mapping.setdefault(key, self._value(next(self._events), (*path, key)))
        merged = mapping.get("<<")
        for other in merged if isinstance(merged, list) else [merged]:
            if isinstance(other, dict):
                mapping = other | mapping
                mapping.pop("<<", None)
        return mapping


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _depth(value: Any) -> int:
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return max((1 + _depth(child) for child in children), default=0)


def _scalar(event: Any, path: KeyPath) -> Any:
    text = event.value
    if event.style or event.tag:
        return text
    key = next((part for part in reversed(path) if isinstance(part, str)), "").rpartition(".")[2]
    if key in _TEXT_KEYS and text not in ("", "~", "null"):
        return text
    if re.fullmatch(NUMBER, text):
        return number(text)
    if re.fullmatch(r"[+-]?\.(inf|nan)", text.lower()):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)
