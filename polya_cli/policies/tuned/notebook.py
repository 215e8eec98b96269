"""What a fit has worked out so far, kept so that an interrupted one goes on where it stopped."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from polya_cli.policies.situation import Store

Page = dict[str, Any]

_SAVE_SECONDS = 5.0
# To save more than this would keep Ctrl-C waiting, so the last regular save must do.
_PARTING_BYTES = 30 * 2**20


class Notebook:
    """Named pages of named arrays. A page is replaced whole and never altered, so it can be saved at any moment."""

    def __init__(self, store: Store | None, key: str) -> None:
        self._store, self._key = store, key
        self._pages: dict[str, Page] = {}
        for name, array in ((store and store.get(key)) or {}).items():
            page, _, entry = name.rpartition(".")
            self._pages.setdefault(page, {})[entry] = array
        self._saved, self._due = self._pages, time.monotonic() + _SAVE_SECONDS

    def __enter__(self) -> Notebook:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        held = sum(np.asarray(array).nbytes for page in self._pages.values() for array in page.values())
        if failure is None or held < _PARTING_BYTES:
            self._save()

    def write(self, name: str, page: Page) -> None:
        self._pages = self._pages | {name: page}
        if time.monotonic() > self._due:
            self._save()

    def recall(self, name: str, work_out: Callable[[], Page]) -> Page:
        if name not in self._pages:
            self.write(name, work_out())
        return self._pages[name]

    def keep_only(self, name: str) -> None:
        if len(self._pages) > 1:
            self._pages = {name: self._pages[name]}

    def _save(self) -> None:
        pages, began = self._pages, time.monotonic()
        if self._store and pages is not self._saved:
            arrays = {f"{name}.{entry}": array for name, page in pages.items() for entry, array in page.items()}
            self._store.put(self._key, **arrays)
        # On a large network saving is slow, and must not take over.
        self._saved, self._due = pages, time.monotonic() + max(_SAVE_SECONDS, 50 * (time.monotonic() - began))
