"""The result folder on disk: one run at a time, nothing of the user's touched, no earlier result lost."""

from __future__ import annotations

import itertools
import json
import logging
import os
import shutil
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path

from polya_cli.basics.errors import InputError, PolyaError
from polya_cli.files.atomic import write_atomically
from polya_cli.results.storage.locking import hold_lock
from polya_cli.results.storage.manifest import (
    SPARE_MANIFEST,
    WORK,
    DamagedManifestError,
    Manifest,
    checksum,
    is_untouched,
    manifest_bytes,
    manifest_fault,
    read_manifest,
    sealed,
)
from polya_cli.results.storage.names import DATA, MANIFEST, PAGE, PICTURES, USUAL_DATA
from polya_cli.spec.experiment import Spec

log = logging.getLogger(__name__)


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
