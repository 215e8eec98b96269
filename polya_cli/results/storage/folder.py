"""The result folder on disk: one run at a time, nothing of the user's touched, no earlier result lost."""

from __future__ import annotations

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from polya_cli.basics.errors import InputError, PolyaError
from polya_cli.files.atomic import write_atomically
from polya_cli.results.result import SPEC, VIEWS
from polya_cli.results.storage.manifest import MANIFEST, Manifest, checksum, manifest_bytes, read_manifest
from polya_cli.results.storage.tables import TABLES
from polya_cli.spec.experiment import KEPT_NETWORK

log = logging.getLogger(__name__)

DATA_FILES = {SPEC, VIEWS, KEPT_NETWORK} | {f"{name}.{kind}" for name in TABLES for kind in ("csv", "parquet")}
PICTURES = {"report.html", "exposure.png", "allocation.png"} | {
    f"{name}.{kind}" for name in ("infection_rate", "sweep") for kind in ("png", "svg")
}


@contextmanager
def open_folder(path: Path) -> Iterator[ResultFolder]:
    """Holds the folder's lock, which the system releases however the process ends."""
    folder = ResultFolder(path)
    folder.require_free_names()
    created = [place for place in (folder.work, path, *path.parents) if not place.exists()]
    try:
        folder.work.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.work / "lock", timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path} is in use by another run. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another folder with --out.") from None
    try:
        try:
            yield folder
        finally:
            lock.release()
    except PolyaError:
        if created and not any(folder.checkpoints.glob("trials-*")):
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
    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / ".polya"
        self.checkpoints = self.work / "checkpoints"
        # While files are being replaced there is no manifest, and this lists the names that are ours.
        self._claims = self.work / "claims.json"

    def require_free_names(self) -> None:
        in_the_way = sorted(name for name in DATA_FILES | PICTURES | {MANIFEST} if (self.path / name).exists())
        if foreign := [name for name in in_the_way if name not in self._ours()]:
            raise InputError(
                f"{self.path} holds files that a result would overwrite: {', '.join(foreign)}. "
                "Move them, or choose another folder with --out."
            )

    def _ours(self) -> set[str]:
        manifest = read_manifest(self.path)
        names = {MANIFEST, *manifest.get("files", ())} if manifest else set()
        with suppress(OSError, ValueError):
            names |= set(json.loads(self._claims.read_bytes()))
        return names & (DATA_FILES | PICTURES | {MANIFEST})

    def publish(self, manifest: Manifest, files: dict[str, bytes]) -> Manifest:
        """Makes `files` the folder's result. Given pictures alone, it keeps the data. Returns the new manifest."""
        self.require_free_names()
        earlier = (read_manifest(self.path) or {}).get("files", {})
        sums = {name: checksum(content) for name, content in files.items()}
        present = {
            name: checksum((self.path / name).read_bytes())
            for name in self._ours() & earlier.keys()
            if (self.path / name).is_file()
        }
        new_data = {name: sums[name] for name in sums.keys() & DATA_FILES}
        same_result = not new_data or new_data == {name: earlier[name] for name in earlier.keys() & DATA_FILES}
        edited = any(present[name] != earlier[name] for name in present.keys() & sums.keys())
        kept = {name: earlier[name] for name in present} if same_result else {}

        # Whatever needs room on the disk comes first, so that a full disk leaves the earlier result whole.
        staging = self.work / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        manifest = manifest | {"files": dict(sorted((kept | sums).items()))}
        for name, content in (files | {MANIFEST: manifest_bytes(manifest)}).items():
            write_atomically(staging / name, content)
        if present and (edited or not same_result):
            log.warning(f"The earlier result is now in {self._archive([*present, MANIFEST])}.")
        ours = self._ours()
        write_atomically(self._claims, json.dumps(sorted(ours | files.keys())).encode())

        for name in [MANIFEST, *(ours - manifest["files"].keys())] if not same_result else []:
            (self.path / name).unlink(missing_ok=True)
        for name in [*files, MANIFEST]:
            (staging / name).replace(self.path / name)
        self._claims.unlink()
        staging.rmdir()
        return manifest

    def _archive(self, names: list[str]) -> Path:
        copy = self.work / "archiving"
        shutil.rmtree(copy, ignore_errors=True)
        copy.mkdir()
        for name in names:
            shutil.copy2(self.path / name, copy / name)
        history = self.path / "history"
        history.mkdir(exist_ok=True)
        latest = max((int(entry.name) for entry in history.iterdir() if entry.name.isdecimal()), default=0)
        return copy.rename(history / f"{latest + 1:03}")
