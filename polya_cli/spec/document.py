"""A spec's data before it is checked: where each value came from, and the faults found in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.reading.containers.decoding import decode
from polya_cli.spec.plain import plain_copy
from polya_cli.spec.stored import former_folders, is_stored, moved, with_paths
from polya_cli.spec.yaml_reader import KeyPath, YamlReader

MAX_SPEC_BYTES = 2**20
# A result's own spec may hold amounts from Python, for every node of a large network.
MAX_STORED_BYTES = 2**28


@dataclass
class Document:
    name: str
    data: dict[str, Any]
    # Where relative paths start.
    folder: Path
    # A value's line, or None for one that an override set.
    lines: dict[KeyPath, int | None] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)
    # What messages call some dotted keys, for callers who know them by other names.
    names: Mapping[str, str] = field(default_factory=dict)
    # What messages put before a key: the `assumes` that this document follows from.
    prefix: KeyPath = ()
    # For a result's own spec: where else its relative paths may start.
    fallbacks: tuple[Path, ...] = ()

    @classmethod
    def read(cls, path: Path) -> Document:
        try:
            stored = is_stored(path)
            limit = MAX_STORED_BYTES if stored else MAX_SPEC_BYTES
            with path.open("rb") as file:
                content = file.read(limit + 1)
        except OSError as error:
            raise InputError(
                f"{path}: the spec cannot be read ({error.strerror}). Correct the path, or start one with `polya new`."
            ) from None
        if len(content) > limit:
            raise InputError(f"{path}: a spec can be at most 1 MiB. Keep networks and amounts in files of their own.")
        reader = YamlReader(decode(content, str(path))[0], str(path), extra_values=len(content) if stored else 0)
        if not isinstance(reader.data, dict):
            found = "is empty" if reader.data is None else "has no `key: value` lines"
            raise InputError(f"{path}: the spec {found}. `polya new` prints one to start from.")
        document = cls(str(path), reader.data, path.parent, dict(reader.lines))
        for key, line, why in reader.faults:
            document.faults.append((line, f"{path}, line {line}: {dotted(key)}: {why}."))
        if stored:
            document.data = with_paths(document.data, lambda text: moved(text, path.parent))
            document.fallbacks = (path.parent, *former_folders(path.parent))
        return document

    def follow_relative_to(self) -> None:
        if "relative_to" not in self.data:
            return
        start = str(self.data["relative_to"])
        if self.fallbacks:
            here, start = self.folder.resolve(), moved(start, self.folder)
            # A project that has moved may have a new name, so the folders above the result are tried last.
            lost = () if (here / start).is_dir() else here.parents
            self.fallbacks = (*(folder / start for folder in self.fallbacks[1:]), here, *lost)
        self.folder /= start

    def copy(self) -> Document:
        """The copy reports its faults here too."""
        return replace(self, data=plain_copy(self.data), lines=dict(self.lines))

    def within(self, prefix: KeyPath) -> Document:
        return replace(self.copy(), prefix=prefix)

    def line_of(self, path: KeyPath) -> int | None:
        """Of the nearest key that the user wrote. None if an override set it, and 0 if there are no lines."""
        return next((self.lines[path[:end]] for end in range(len(path), 0, -1) if path[:end] in self.lines), 0)

    def fault(self, path: KeyPath, why: str) -> None:
        line = self.line_of(path)
        place = ", as overridden" if line is None else f", line {line}" if line else ""
        key = "".join(f"{self._called(part)}: " for part in (self.prefix, path) if part)
        sentence = why if why.endswith((".", "?")) else f"{why}."
        self.faults.append((line or 0, f"{self.name}{place}: {key}{sentence}"))

    def _called(self, path: KeyPath) -> str:
        for end in range(len(path), 0, -1):
            if name := self.names.get(dotted(path[:end])):
                return dotted((name, *path[end:]))
        return dotted(path)

    def raise_faults(self) -> None:
        messages = list(dict.fromkeys(message for _, message in sorted(self.faults, key=lambda fault: fault[0])))
        if len(messages) > 1:
            raise InputError("\n  ".join([f"{self.name} has {len(messages)} errors:", *messages]))
        if messages:
            raise InputError(messages[0])

    def folders(self, path: KeyPath) -> list[Path]:
        """Where a relative path is looked for. One that was typed on the command line may start there."""
        typed = [Path()] if self.line_of(path) is None else []
        return [*typed, self.folder, *self.fallbacks]


def dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))
