"""Keeps compiled kernels between runs. Whatever is wrong with the cache costs a compilation, and nothing more."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from platformdirs import user_cache_path

from polya_cli.utils.hashing import source_fingerprint

ADVICE = "Set NUMBA_CACHE_DIR to a folder that can be written."

log = logging.getLogger(__name__)


class _KeyedFiles(IndexDataCacheFile):
    """Machines that compile at once into a shared folder can take the same file name, so a file says what it is for."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found, data = super().load(key) or (None, None)
        return data if found == key else None


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _KeyedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            # Saving reads the index too, so it is begun again.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            why = getattr(error, "strerror", None) or "a file there is damaged"
            folder = Path(self.cache_path).parent
            log.warning(f"Compiled code cannot be kept in {folder} ({why}), so the next run compiles again. {ADVICE}")


def cache_for(function: Callable[..., Any]) -> Any:
    """None if there is nowhere to write."""
    # numba notices a change to a kernel's own file, but not to the helpers that it inlines from others.
    own_folder = function.__module__.split(".")[1:2]
    mark = source_fingerprint(*sorted({"compiled", "model", "optimize", *own_folder}))[:12]
    users_choice = numba.config.CACHE_DIR
    for root in _roots():
        numba.config.CACHE_DIR = str(root / mark)
        try:
            cache = _ForgivingCache(function)
        except RuntimeError:
            continue
        finally:
            numba.config.CACHE_DIR = users_choice
        # Where it cannot write, numba turns to folders of its own, which do not carry the mark.
        if Path(cache.cache_path).is_relative_to(root / mark):
            return cache
    return None


def _roots() -> list[Path]:
    first = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("polya") / "compiled"
    return [Path(first).absolute(), Path(__file__).parent / "__pycache__"]
