"""A spec's data before it is checked: where each value came from, and how overrides change it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.reading.containers.decoding import decode
from polya_cli.reading.datasets import DATASETS
from polya_cli.spec.yaml_reader import KeyPath, YamlReader

MAX_SPEC_BYTES = 2**20


@dataclass
class Document:
    name: str
    data: dict[str, Any]
    # Where relative paths start.
    folder: Path
    # A value's line, or None for one that an override set.
    lines: dict[KeyPath, int | None] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> Document:
        try:
            with path.open("rb") as file:
                content = file.read(MAX_SPEC_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"{path}: the spec cannot be read ({error.strerror}). Correct the path, or start one with `polya new`."
            ) from None
        if len(content) > MAX_SPEC_BYTES:
            raise InputError(f"{path}: a spec can be at most 1 MiB. Keep networks and amounts in files of their own.")
        reader = YamlReader(decode(content, str(path))[0], str(path))
        if not isinstance(reader.data, dict):
            found = "is empty" if reader.data is None else "has no `key: value` lines"
            raise InputError(f"{path}: the spec {found}. `polya new` prints one to start from.")
        document = cls(str(path), reader.data, path.parent, dict(reader.lines))
        for key, line, why in reader.faults:
            document.faults.append((line, f"{path}, line {line}: {dotted(key)}: {why}."))
        return document

    def copy(self) -> Document:
        """The copy reports its faults here too."""
        return Document(self.name, plain_copy(self.data), self.folder, dict(self.lines), self.faults)

    def fault(self, path: KeyPath, why: str) -> None:
        """Notes a fault, against the nearest key that the user wrote."""
        line = self.lines.get(self._written(path), 0)
        place = ", as overridden" if line is None else f", line {line}" if line else ""
        key = f"{dotted(path)}: " if path else ""
        sentence = why if why.endswith((".", "?")) else f"{why}."
        self.faults.append((line or 0, f"{self.name}{place}: {key}{sentence}"))

    def raise_faults(self) -> None:
        messages = list(dict.fromkeys(message for _, message in sorted(self.faults, key=lambda fault: fault[0])))
        if len(messages) > 1:
            raise InputError("\n  ".join([f"{self.name} has {len(messages)} errors:", *messages]))
        if messages:
            raise InputError(messages[0])

    def folders(self, path: KeyPath) -> list[Path]:
        """Where a relative path is looked for. One that was typed on the command line may start there."""
        return [Path(), self.folder] if self.lines.get(self._written(path), 0) is None else [self.folder]

    def _written(self, path: KeyPath) -> KeyPath:
        return next((path[:end] for end in range(len(path), 0, -1) if path[:end] in self.lines), ())

    def assign(self, key: str, value: Any, line: int | None) -> None:
        """Sets a dotted key. Shorthand on the way is written out, so `budget.black` leaves red's budget alone."""
        path: list[str | int] = []
        holder: Any = self.data
        parts = key_parts(key)
        for place, part in enumerate(parts):
            if isinstance(holder, list):
                if not part.isdecimal() or int(part) >= len(holder):
                    self.lines[(*path, part)] = line
                    return self.fault((*path, part), f"expected a position in the list, from 0 to {len(holder) - 1}")
                path.append(int(part))
            else:
                path.append(part)
            if place == len(parts) - 1:
                holder[path[-1]] = plain_copy(value)
            else:
                current = holder[int(part)] if isinstance(holder, list) else holder.get(part)
                holder[path[-1]] = _longhand(tuple(path), current)
                holder = holder[path[-1]]
        self.lines = {known: at for known, at in self.lines.items() if known[: len(path)] != tuple(path)}
        self.lines[tuple(path)] = line


def key_parts(key: str) -> list[str]:
    # What follows `sweep.` is one key, and what follows `nodes.` is one label, dots and all.
    if key.startswith("sweep."):
        return key.split(".", 1)
    head, found, label = key.partition(".nodes.")
    return [*head.split("."), "nodes", label] if found else key.split(".")


def _longhand(path: KeyPath, value: Any) -> Any:
    if path in (("budget",), ("delta",), ("initial",)) and value is not None and not by_colour(value):
        return {"red": value, "black": plain_copy(value)}
    if isinstance(value, dict | list):
        return value
    if value is not None and path == ("network",):
        return {"dataset" if isinstance(value, str) and value in DATASETS else "file": value}
    if isinstance(value, str) and path[0] in ("opponent", "policies"):
        return [value] if path == ("policies",) else {"policy": value}
    return {}


def by_colour(value: Any) -> bool:
    """Whether a mapping is {red: …, black: …}, rather than one setting for both."""
    return isinstance(value, dict) and not value.keys() & {"file", "policy", "nodes"}


def plain_copy(value: Any) -> Any:
    """Copies the mappings and lists, and shares the rest, which may be a whole network."""
    if isinstance(value, Mapping):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (getattr(value, "ndim", None) == 1):
        return [plain_copy(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """From `key.path=value` texts, whose values are YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, found, text = assignment.partition("=")
        if not found or not all(key.strip().split(".")):
            raise InputError(f"--set {assignment}: expected key=value, as in --set budget.black=5N.")
        # The last mention wins, and comes last.
        overrides.pop(key.strip(), None)
        overrides[key.strip()] = read_value(text, f"--set {key}", key.strip())
    return overrides


def read_value(text: str, flag: str, key: str) -> Any:
    """YAML from the command line, as the value of `key`."""
    reader = YamlReader(text, flag, (key,))
    if reader.faults:
        raise InputError(f"{flag}: the key {dotted(reader.faults[0][0])} is repeated. Keep one.")
    return reader.data
