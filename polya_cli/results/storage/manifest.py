"""manifest.json as a file: its format, whether it has been edited, and reading one that has."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from polya_cli.basics.errors import InputError
from polya_cli.basics.version import __version__
from polya_cli.results.storage.names import MANIFEST

FORMAT_VERSION = 2
WORK, SPARE_MANIFEST = ".polya", "manifest.spare"
_SEAL = "checksum"

Manifest = dict[str, Any]


class DamagedManifestError(InputError):
    pass


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True)


class _Network(_Strict):
    name: str
    hash: str
    nodes: int
    edges: int


class _Case(_Strict):
    values: dict[str, str | float]
    problem: str
    steps: int
    trials: int
    network: _Network | None
    dataset: str | None
    stand_in: bool
    failure: str | None
    replicates: int = 1
    degrees_of_freedom: float = 0
    failed_policies: dict[str, str] = {}
    blind: dict[str, str | None] = {}


class _Needed(_Strict):
    """What a result cannot be read without."""

    format_version: int
    versions: dict[str, Any]
    name: str
    notices: list[str]
    sweep: list[str]
    cases: Annotated[list[_Case], Field(min_length=1)]
    files: dict[str, str]
    failed_figures: dict[str, str] = {}
    inputs: dict[str, str] = {}
    plugins: dict[str, str] = {}


def checksum(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def manifest_bytes(manifest: Manifest) -> bytes:
    return (json.dumps(manifest, indent=2, ensure_ascii=False) + "\n").encode(errors="backslashreplace")


def sealed(manifest: Manifest) -> Manifest:
    """With a checksum of all the rest, by which an edit is noticed."""
    rest = {key: value for key, value in manifest.items() if key != _SEAL}
    return rest | {_SEAL: hashlib.sha256(manifest_bytes(rest)).hexdigest()}


def is_untouched(folder: Path) -> bool:
    """Of a manifest in format 1, which has no checksum, that cannot be known."""
    with suppress(OSError, ValueError, AttributeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return manifest == sealed(manifest)
    return False


def read_manifest(folder: Path) -> Manifest | None:
    """None if there is none, or if the file of that name is someone else's."""
    try:
        return _read(folder / MANIFEST)
    except DamagedManifestError:
        with suppress(DamagedManifestError):
            if spare := _read(folder / WORK / SPARE_MANIFEST):
                return spare
        raise


def manifest_fault(folder: Path) -> str | None:
    """Why the spare copy is read in its place."""
    try:
        _read(folder / MANIFEST)
    except DamagedManifestError as error:
        return str(error)
    return None


def _read(file: Path) -> Manifest | None:
    try:
        content = file.read_bytes()
    except OSError:
        return None
    text = content.decode(json.detect_encoding(content), "replace")
    is_emptied = not text.strip() and (file.parent / WORK / SPARE_MANIFEST).exists()
    if not is_emptied and ('"polya-cli"' not in text or '"format_version"' not in text):
        return None
    remedy = "Undo the edit, or run the experiment again."
    try:
        manifest = json.loads(text)
        _require_known_format(file.parent, manifest)
        _Needed.model_validate(manifest)
    except json.JSONDecodeError as error:
        raise DamagedManifestError(f"{file}, line {error.lineno}: this is not JSON ({error.msg}). {remedy}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise DamagedManifestError(f"{file}: {key}: {fault['msg'].lower()}. {remedy}") from None
    return manifest


def _require_known_format(folder: Path, manifest: Any) -> None:
    with suppress(KeyError, TypeError):
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            writer = manifest["versions"]["polya-cli"]
            raise InputError(
                f"{folder} holds a result in format {version}, written by polya-cli {writer}. "
                f"This is polya-cli {__version__}, which reads formats up to {FORMAT_VERSION}. Upgrade it."
            )
