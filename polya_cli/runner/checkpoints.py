"""Finished work on disk: named arrays under a key, with a checksum."""

import hashlib
import io
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from polya_cli.files.atomic import write_atomically

log = logging.getLogger(__name__)

# Work that this run did not use is kept, newest first, in case the spec changes back: up to this many bytes,
# or as many as the run did use.
_SPARE_BYTES = 4 * 2**20
_SUFFIX = ".ckpt"


class Checkpoints:
    """With no folder, nothing is kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._used: set[Path] = set()

    def get(self, key: str) -> dict[str, Any] | None:
        if self._folder is None or not (path := self._folder / f"{key}{_SUFFIX}").is_file():
            return None
        content = path.read_bytes()
        if content[:32] != _checksum(key, content[32:]):
            log.warning(f"The checkpoint {path.name} is damaged, so its work is done again.")
            path.unlink()
            return None
        self._used.add(path)
        os.utime(path)
        with np.load(io.BytesIO(content[32:]), allow_pickle=False) as arrays:
            return dict(arrays)

    def put(self, key: str, **arrays: Any) -> None:
        if self._folder is None:
            return
        self._folder.mkdir(exist_ok=True)
        packed = io.BytesIO()
        np.savez_compressed(packed, **arrays)
        path = self._folder / f"{key}{_SUFFIX}"
        write_atomically(path, _checksum(key, packed.getvalue()) + packed.getvalue())
        self._used.add(path)

    def prune(self) -> None:
        if self._folder is None:
            return
        room = max(_SPARE_BYTES, sum(path.stat().st_size for path in self._used if path.exists()))
        unused = set(self._folder.glob(f"*{_SUFFIX}")) - self._used
        for path in sorted(unused, key=lambda path: -path.stat().st_mtime):
            room -= path.stat().st_size
            if room < 0:
                path.unlink()
        for unfinished in self._folder.glob(".*.part"):
            unfinished.unlink()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
