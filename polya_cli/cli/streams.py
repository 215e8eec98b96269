"""Standard output and error on a device that may be full, or a pipe that may close."""

import io
import os
import sys
from typing import Any, TextIO

from polya_cli.errors import PolyaError


class _Device(io.FileIO):
    """After its first failure it drops what it is given, or Python would fail again as it flushes at exit."""

    has_failed = False

    def write(self, data: Any) -> int:
        if not self.has_failed:
            try:
                return super().write(data)
            except OSError as error:
                self.has_failed = True
                self.on_failure(error)
        return len(data)

    def on_failure(self, error: OSError) -> None:
        """A message that cannot be shown is no reason to stop the work."""


class _Output(_Device):
    def on_failure(self, error: OSError) -> None:
        # A reader that closes the pipe has all that it wants.
        if not isinstance(error, BrokenPipeError):
            raise PolyaError(f"The output cannot be written ({error.strerror}). Make room, or send it elsewhere.")


def _guarded(stream: TextIO | None, device: type[_Device]) -> TextIO:
    if stream is None:
        return io.TextIOWrapper(io.FileIO(os.devnull, "w"), "utf-8")
    if stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
        return stream
    assert isinstance(stream, io.TextIOWrapper)
    buffer = io.BufferedWriter(device(stream.fileno(), "w", closefd=False))
    by_line = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=by_line)


def guard_streams() -> None:
    sys.stdout, sys.stderr = _guarded(sys.stdout, _Output), _guarded(sys.stderr, _Device)
