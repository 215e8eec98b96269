"""Hashes that name things by their content."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from polya_cli.version import __version__


def fingerprint(*parts: Any) -> str:
    """A hash of plain data and numpy arrays, nested in lists and dicts."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_array_hash).encode()).hexdigest()[:32]


def _array_hash(array: Any) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


@cache
def source_fingerprint(*folders: str) -> str:
    """A hash of this package's source in `folders`, whatever line ends it was checked out with."""
    package = Path(__file__).parent.parent
    files = sorted(file for folder in folders for file in (package / folder).rglob("*.py"))
    return fingerprint([file.read_text(encoding="utf-8") for file in files])


def release() -> str:
    """The version, and a mark of the code that makes the draws, which may change between version numbers."""
    mark = source_fingerprint("compiled", "model", "network", "optimize", "policies", "runner", "simulation")[:8]
    return f"polya-cli {__version__} (code {mark})"
