"""What a result's files are called.

One run at a time in a folder, where the file system can see to that.

manifest.json as a file: its format, whether it has been edited, and reading one that has.

The result folder on disk: one run at a time, nothing of the user's touched, no earlier result lost.
"""

from __future__ import annotations

import errno
import hashlib
import itertools
import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Set
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from polya_cli.errors import InputError, PolyaError
from polya_cli.spec.schema import KEPT_NETWORK, RECORDINGS, Spec
from polya_cli.utils.files import write_atomically
from polya_cli.version import __version__

MANIFEST, SPEC, VIEWS, TRIALS, PAGE = "manifest.json", "spec.yaml", "views.parquet", "trials.parquet", "report.html"
SPENDING = "spending.parquet"
TABLES = ("curves", "summary", "allocations", "nodes")

# Any run may write these.
USUAL_DATA = {SPEC, VIEWS, TRIALS, SPENDING, KEPT_NETWORK} | {
    f"{name}.{kind}" for name in TABLES for kind in ("csv", "parquet")
}
DATA = USUAL_DATA | {f"{name}.parquet" for name in RECORDINGS}

CHARTS = ("infection_rate", "sweep", "outcomes", "susceptibility", "wasted")
MAPS = ("exposure", "allocation", "spending")
PICTURES = {PAGE} | {f"{name}.png" for name in CHARTS + MAPS} | {f"{name}.svg" for name in CHARTS}

log = logging.getLogger(__name__)

# What flock says on NFS with no lock manager, and on Lustre and others mounted without locks.
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}


def hold_lock(folder: Path, file: Path) -> ExitStack:
    """Held until what is returned is closed. The system releases it however the process ends."""
    held = ExitStack()
    try:
        _try_locking(file.parent)
        held.enter_context(FileLock(file, timeout=0))
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        log.warning(
            f"{folder} cannot be locked on this file system ({error.strerror}). "
            "Going on: take care that no other run uses it at the same time."
        )
    return held


def _try_locking(folder: Path) -> None:
    """On a file that nobody else has, since some releases of filelock take every refusal for another's lock."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as private:
            fcntl.flock(private.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)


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


@contextmanager
def open_folder(path: Path, spec: Spec | None = None) -> Iterator[ResultFolder]:
    """Holds the folder's lock. Given the spec that is to run, it first sees that its files' names are free."""
    folder = ResultFolder(path)
    if spec:
        recorded = {f"{name}.parquet" for case in spec.cases for name in case.experiment.record}
        folder.require_free(USUAL_DATA | recorded | {MANIFEST, PAGE})
    created = [place for place in (folder.work, path, *path.parents) if not place.exists()]
    try:
        folder.work.mkdir(parents=True, exist_ok=True)
        lock = hold_lock(path, folder.work / "lock")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another folder with --out.") from None
    try:
        with lock:
            yield folder
    except PolyaError:
        if created and not any(folder.checkpoints.glob("trials-*")) and not (path / MANIFEST).exists():
            shutil.rmtree(folder.work, ignore_errors=True)
            with suppress(OSError):
                for place in created[1:]:
                    place.rmdir()
        raise
    except OSError as error:
        raise PolyaError(
            f"Could not write to {path} ({error.strerror or error}). Finished work is kept: "
            "make room or mend the cause, and run the same command again."
        ) from error


class ResultFolder:
    """Files are made in `staging()` first, so that a full disk leaves the earlier result whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / WORK
        self.checkpoints = self.work / "checkpoints"
        self._staging = self.work / "staging"
        # While files are being replaced there is no manifest, and this lists the names that are ours.
        self._claims = self.work / "claims.json"

    def taken(self, names: Set[str]) -> list[str]:
        """Those that the user's own files have."""
        return sorted(name for name in names - self._ours() if os.path.lexists(self.path / name))

    def require_free(self, names: Set[str]) -> None:
        if foreign := self.taken(names):
            raise InputError(
                f"{self.path} holds files that a result would overwrite: {', '.join(foreign)}. "
                "Move them, or choose another folder with --out."
            )

    def staging(self) -> Path:
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir()
        return self._staging

    def publish(self, manifest: Manifest, *, keep_pictures: bool) -> Manifest:
        """Makes the staged data the folder's result, and returns its manifest. Pictures of other data never stay."""
        staged, earlier, present = self._staged(), self._listed(), self._present()
        is_same = staged == {name: earlier[name] for name in earlier.keys() & DATA}
        kept = {name: earlier[name] for name in present.keys() & PICTURES if is_same and keep_pictures}
        edited = any(present[name] != earlier.get(name) for name in present.keys() - kept.keys())
        edited |= (self.path / MANIFEST).exists() and not is_untouched(self.path)
        manifest = sealed(manifest | {"files": dict(sorted((kept | staged).items()))})
        self._replace(manifest, archive=edited or (bool(present) and not is_same), is_same=is_same)
        return manifest

    def publish_pictures(self, manifest: Manifest) -> Manifest:
        """Adds the staged pictures to the result that is there. What the user wrote in its manifest stays."""
        staged, earlier = self._staged(), self._listed()
        edited = any(now != earlier.get(name) for name, now in self._present(staged.keys()).items())
        manifest = manifest | {"files": dict(sorted((earlier | staged).items()))}
        manifest = sealed(manifest) if is_untouched(self.path) else manifest
        self._replace(manifest, archive=edited or bool(manifest_fault(self.path)), is_same=True)
        return manifest

    def _replace(self, manifest: Manifest, *, archive: bool, is_same: bool) -> None:
        staged, ours = sorted(file.name for file in self._staging.iterdir()), self._ours()
        self.require_free({*staged, MANIFEST})
        for name in (MANIFEST, SPARE_MANIFEST):
            write_atomically(self._staging / name, manifest_bytes(manifest))
        if archive:
            log.warning(f"The earlier result is now in {self._archive(ours)}.")
        write_atomically(self._claims, json.dumps(sorted({*ours, *staged})).encode())
        if not is_same:
            (self.path / MANIFEST).unlink(missing_ok=True)
        for name in ours - manifest["files"].keys() - {MANIFEST}:
            (self.path / name).unlink(missing_ok=True)
        for name in [*staged, MANIFEST]:
            (self._staging / name).replace(self.path / name)
        (self._staging / SPARE_MANIFEST).replace(self.work / SPARE_MANIFEST)
        self._claims.unlink()
        self._staging.rmdir()

    def _staged(self) -> dict[str, str]:
        return {file.name: checksum(file) for file in self._staging.iterdir()}

    def _listed(self) -> dict[str, str]:
        with suppress(DamagedManifestError):
            return (read_manifest(self.path) or {}).get("files", {})
        # Which files were the result's is no longer known, so all that may have been will go to the history.
        return dict.fromkeys(DATA | PICTURES, "")

    def _present(self, among: Set[str] = DATA | PICTURES) -> dict[str, str]:
        names = self._ours() & self._listed().keys() & among
        return {name: checksum(self.path / name) for name in names if (self.path / name).is_file()}

    def _ours(self) -> set[str]:
        names = {MANIFEST, *listed} if (listed := self._listed()) else set()
        with suppress(OSError, ValueError):
            names |= {MANIFEST, *json.loads(self._claims.read_bytes())}
        return {name for name in names & (DATA | PICTURES | {MANIFEST}) if not (self.path / name).is_dir()}

    def _archive(self, names: Set[str]) -> Path:
        copy = self.work / "archiving"
        shutil.rmtree(copy, ignore_errors=True)
        copy.mkdir()
        for name in names:
            if (self.path / name).is_file():
                shutil.copy2(self.path / name, copy / name)
        # The usual name may be that of a file of the user's.
        places = (self.path / (f"history-{count}" if count > 1 else "history") for count in itertools.count(1))
        history = next(place for place in places if place.is_dir() or not os.path.lexists(place))
        history.mkdir(exist_ok=True)
        latest = max((int(entry.name) for entry in history.iterdir() if entry.name.isdecimal()), default=0)
        return Path(shutil.move(copy, history / f"{latest + 1:03}"))
