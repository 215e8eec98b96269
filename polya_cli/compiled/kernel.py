"""The `kernel` decorator: numba's njit, imported at the first call and cached where it can be."""

import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from polya_cli.basics.fingerprint import source_fingerprint

# How many trials, or quadrature points, a kernel handles side by side.
# Sixteen doubles are two cache lines and four AVX2 registers: enough to hide the latency of an addition,
# and few enough that a thousand nodes stay in the second-level cache.
LANES = 16

# Kernels only fill arrays that they are given. Without numba's allocator there is no reference counting,
# whose atomic operations would otherwise take most of an inner loop's time.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_lock = threading.Lock()

log = logging.getLogger(__name__)


class Kernel:
    """A loop over arrays that runs compiled, without the interpreter lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            with _lock:
                self._dispatcher = self._dispatcher or _dispatcher(self.function)
        return self._dispatcher(*arguments)

    def for_work(self, operations: float) -> Callable[..., Any]:
        """The plain function where interpreting that many operations is quicker than importing numba."""
        return self.function if operations < 50_000 and self._dispatcher is None else self


kernel = Kernel


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba
    from numba.core import event

    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    notice = "Compiling for this machine. That happens once, and takes some seconds."

    class Announcer(event.Listener):
        def on_start(self, compilation: Any) -> None:
            if compilation.data["dispatcher"] is dispatcher:
                log.info(notice)

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder())
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        notice = "Compiling, as every run must while no cache can be written. Set NUMBA_CACHE_DIR to a folder."
    finally:
        numba.config.CACHE_DIR = users_choice
    return dispatcher


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("polya") / "compiled")
    # numba notices a change to a kernel's own file, but not to the helpers that it inlines from others.
    return root / source_fingerprint("compiled", "model")[:12]
