"""A file's content, with the ways to read it as text and to say what is wrong with it."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from polya_cli.errors import Dialect, InputError, as_keys
from polya_cli.io.containers import limits
from polya_cli.io.containers.decoding import to_utf8
from polya_cli.io.options import ReadOptions
from polya_cli.utils.text import counted


@dataclass
class Source:
    name: str
    data: bytes
    options: ReadOptions
    # The name of the file inside any compression, in lower case.
    inner_name: str
    dialect: Dialect = as_keys
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    line_word: str = "line"
    # The sheet, or the archive's member, where the file has several.
    part: str | None = None

    def afresh(self, options: ReadOptions) -> "Source":
        """For another try at reading it."""
        return replace(self, options=options, notes=[], warnings=[])

    @property
    def place(self) -> str:
        return self.name if self.part is None else f"{self.name} ({self.part})"

    @cached_property
    def utf8(self) -> bytes:
        utf8, note = to_utf8(self.data, self.place, self.options.encoding, self.dialect)
        if note:
            self.notes.append(note)
        return utf8

    def text(self) -> io.TextIOWrapper:
        """The text from its start, with LF line ends, decoded only as far as it is read."""
        return io.TextIOWrapper(io.BytesIO(self.utf8), encoding="utf-8")

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate((line.removesuffix("\n") for line in self.text()), start=1)

    @cached_property
    def missing_numbers(self) -> list[float]:
        return [float(code) for code in self.options.missing or () if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code)]

    def advice(self, **settings: Any) -> str:
        return self.dialect(settings)

    def note(self, phrase: str) -> None:
        if phrase not in self.notes:
            self.notes.append(phrase)

    def warn(self, why: str) -> None:
        self.warnings.append(f"{self.place}: {why}")

    def error(self, why: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place}{f', {self.line_word} {line}' if line else ''}: {why}")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Wraps a library's reader, which may raise almost anything on a damaged file."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise self.error(
                f"it cannot be read as {kind} ({cause}). If it is damaged or cut short, get it again; "
                f"if it is something else, say what with {self.advice(format=...)}."
            ) from None

    def check_unpacked_size(self, size: int) -> None:
        if size > limits.MAX_UNPACKED_BYTES:
            raise self.error(
                f"it unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES / 2**30:g} GiB. "
                "If it really is a network, give it uncompressed."
            )

    def check_node_count(self, count: int, line: int | None = None) -> None:
        if count > limits.MAX_DECLARED_NODES:
            raise self.error(
                f"it declares {count:,} nodes, and the limit is {limits.MAX_DECLARED_NODES:,}. Correct the count.",
                line,
            )

    def check_cell_count(self, count: int) -> None:
        if count > limits.MAX_CELLS:
            raise self.error(f"its table has more cells than the limit of {limits.MAX_CELLS:,}. Save the ties as text.")


def open_source(path: Path | str, options: ReadOptions, dialect: Dialect = as_keys) -> Source:
    """`path` may be "-", for standard input."""
    piped = str(path) == "-"
    try:
        data = sys.stdin.buffer.read() if piped else Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, IsADirectoryError | PermissionError) and _is_folder(Path(path)):
            raise InputError(f"{path}: this is a folder. Name a file in it.") from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: it cannot be opened ({cause}). Check the path and its rights.") from None
    name = "standard input" if piped else Path(path).name
    return Source(name, data, options, name.lower(), dialect)


def _is_folder(path: Path) -> bool:
    """Windows reports a folder as a lack of permission; and a real lack of it can make the question fail."""
    try:
        return path.is_dir()
    except OSError:
        return False


def shown(text: object) -> str:
    """A piece of the file, fit to quote in a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(names: list[str]) -> str:
    return ", ".join(map(shown, names[:8])) + (", ..." if len(names) > 8 else "")


def warn_if_fewer(source: Source, declared: int, listed: int, noun: str) -> None:
    if listed < declared:
        source.warn(f"it declares {counted(declared, noun)} and lists only {listed:,}. It may be cut short.")
