"""The spec in a result folder. Its paths are relative, so that the folder travels with its project."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar

import yaml

from polya_cli.files.input_paths import existing_file
from polya_cli.spec.plain import Labelled

# Says where the folder was written, for when it has been moved away from its project.
_HOME = Path(".polya", "home")

_PATH_KEYS = ("file", "path", "network", "node_table")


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
        return data if key == "nodes" else {name: with_paths(item, change, str(name)) for name, item in data.items()}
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
