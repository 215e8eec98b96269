"""Everything that is printed. Data goes to standard output, and the rest to standard error."""

import csv
import io
import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from polya_cli.files.spreadsheet import guard

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _harmless(text: str) -> str:
    """Control characters in a label would act on the terminal, so they are spelt out."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(message: str) -> None:
    print(_harmless(message), file=sys.stderr)


def complain(message: str) -> None:
    tell(f"Error: {message}")


class _Teller(logging.Handler):
    """Says each thing once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            tell(record.getMessage())


def prepare_terminal(quiet: bool = False) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows would write a pipe in its legacy code page, which cannot hold every label. Nor can every terminal.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    log = logging.getLogger("polya_cli")
    log.handlers, log.propagate = [_Teller()], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def print_json(data: Any) -> None:
    print(json.dumps(data, ensure_ascii=False, indent=2))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The first column holds labels."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    if not sys.stdout.isatty():
        writer.writerows((guard(label), *cells) for label, *cells in rows)
        return
    # For a reader: six digits, and 0 for what a solver leaves behind.
    listed = list(rows)
    dust = 1e-9 * max((cell for row in listed for cell in row if isinstance(cell, float)), default=0.0)
    for row in listed:
        writer.writerow(
            f"{cell * (cell > dust):.6g}" if isinstance(cell, float) else _harmless(str(cell)) for cell in row
        )


def print_table(rows: Sequence[dict[str, str]], left: Sequence[str] = ()) -> None:
    """The first column, and those in `left`, hold text. The others hold numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place, column in enumerate(rows[0]):
        is_text = place == 0 or column in left
        table.add_column(Text(column), justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text)
    for row in rows:
        table.add_row(*(Text(_harmless(cell)) for cell in row.values()))
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_paragraph(text: str) -> None:
    import shutil
    import textwrap

    print(textwrap.fill(_harmless(text), shutil.get_terminal_size().columns, break_on_hyphens=False))


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[str, float], None] | None]:
    if not (shown and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with Progress(*columns, "left", console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda doing, share: bar.update(task, description=_harmless(doing), completed=share)
