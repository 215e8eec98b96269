"""Plain data from what Python callers pass, and the shorthand that a spec allows.

The spec in a result folder. Its paths are relative, so that the folder travels with its project.

A spec's data before it is checked: where each value came from, and the faults found in it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar

import yaml

from polya_cli.errors import InputError
from polya_cli.io.paths import existing_file
from polya_cli.io.text import decode
from polya_cli.model.process import COLOURS
from polya_cli.spec.yaml_reader import KeyPath, YamlReader

# The key that marks each form of amounts.
AMOUNT_FORMS = ("policy", "nodes", "file", "column", "between", "formula")


class Labelled(list[Any]):
    """The values of a pandas Series. As amounts, they go to the nodes that its index names."""

    labels: list[str]


def plain_copy(value: Any) -> Any:
    """Copies the mappings and lists, and shares the rest, which may be a whole network."""
    if isinstance(value, Mapping):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, Labelled):
        return value
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    if getattr(value, "ndim", None) == 1:
        items = [plain_copy(item) for item in value]
        if not hasattr(value, "index"):
            return items
        series = Labelled(items)
        series.labels = [str(label) for label in value.index]
        return series
    if isinstance(value, Path):
        return str(value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def by_colour(value: Any) -> bool:
    """Whether a mapping is {red: …, black: …}, or a slip for that, rather than one setting for both."""
    if not isinstance(value, dict) or value.keys() & set(AMOUNT_FORMS):
        return False
    if not value or value.keys() & set(COLOURS):
        return True
    return len(value) <= len(COLOURS) and any(get_close_matches(key.lower(), COLOURS) for key in value)


def without_none(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


# Says where the folder was written, for when it has been moved away from its project.
_HOME = Path(".polya", "home")

_PATH_KEYS = ("file", "path", "network", "node_table", "sequence", "history")


class _Dumper(yaml.SafeDumper):
    # Of all escapes, only \u cannot be taken for part of a Windows path.
    ESCAPE_REPLACEMENTS: ClassVar[dict[str, str]] = {  # type: ignore[misc]
        chr(code): f"u{code:04X}" for code in (*range(256), 0x2028, 0x2029)
    } | {'"': '"', "\\": "\\"}

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, None if text.isprintable() else '"'),
)
_Dumper.add_representer(
    Labelled, lambda dumper, series: dumper.represent_dict({"nodes": dict(zip(series.labels, series, strict=True))})
)


def with_paths(data: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A copy in which `change` has been applied to whatever may be the path of a file."""
    if isinstance(data, dict):
        return (
            data
            if key in ("nodes", "measures", "with")
            else {name: with_paths(item, change, str(name)) for name, item in data.items()}
        )
    if type(data) is list:
        return [with_paths(item, change, key) for item in data]
    return change(data) if isinstance(data, str) and key.rpartition(".")[2] in _PATH_KEYS else data


def files_named(data: Any, folders: list[Path]) -> dict[str, Path]:
    """By the text that names each."""
    found: dict[str, Path] = {}

    def note(text: str) -> str:
        with suppress(ValueError):
            found[text] = existing_file(text, folders)
        return text

    with_paths(data, note)
    return found


def spec_text(resolved: dict[str, Any], folder: Path | None) -> str:
    """With no folder to be read from, its paths stay absolute."""
    if folder is not None:
        base = Path(resolved.get("relative_to", folder.resolve()))
        # Swept values stay as they were written, since the tables show them.
        kept = {key: resolved[key] for key in resolved.keys() & {"sweep"}}
        if "relative_to" in resolved:
            kept["relative_to"] = _relative(str(base), folder.resolve())
        resolved = with_paths(resolved, lambda text: _relative(text, base)) | kept
    text = yaml.dump(resolved, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
    return text.replace("\xa0", "\\u00A0")


def _relative(text: str, base: Path) -> str:
    path = Path(text)
    # What shares no folder with the result is not part of its project, and will not move with it.
    if not path.is_absolute() or path.parts[:2] != base.parts[:2]:
        return text
    return Path(os.path.relpath(path, base)).as_posix()


def is_stored(spec_file: Path) -> bool:
    return (spec_file.parent / "manifest.json").is_file()


def note_home(folder: Path) -> None:
    (folder / _HOME).write_bytes(os.fsencode(folder.resolve()))


def former_folders(folder: Path) -> list[Path]:
    """Where a stored spec may have been when it was written, if not where it is now."""
    folder = folder.resolve()
    top = folder.parent.parent if folder.parent.name == "history" else folder
    folders = [top]
    with suppress(OSError, ValueError):
        folders.append(Path(os.fsdecode((top / _HOME).read_bytes())))
    return [one for one in folders if one != folder]


def moved(text: str, folder: Path) -> str:
    """An absolute path that leads nowhere, as it would be had its project moved together with `folder`."""
    old = PurePosixPath(text.replace("\\", "/"))
    if not (old.is_absolute() or text[1:2] == ":") or os.path.exists(text):  # noqa: PTH110 (it never raises)
        return text
    places = [folder.resolve(), *folder.resolve().parents]
    tails = (PurePosixPath(*old.parts[start:]) for start in range(1, len(old.parts)))
    return next(filter(os.path.exists, (str(place / tail) for tail in tails for place in places)), text)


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
    # Opens a checked `NetworkSource`. A network that changes gives the default number of steps.
    open_network: Callable[[Any], Any] | None = None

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
        place = ", as overridden" if line is None and not self.names else f", line {line}" if line else ""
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
