"""Everything that is printed. Data goes to standard output, and the rest to standard error."""

import io
import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from polya_cli.utils.files import guard, write_rows
from polya_cli.utils.text import visible, visible_json, visible_lines


def tell(message: str) -> None:
    print(visible_lines(message), file=sys.stderr)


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
    print(visible_json(json.dumps(data, ensure_ascii=False, indent=2)))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    write_rows(sys.stdout.write, [header])
    if not sys.stdout.isatty():
        write_rows(sys.stdout.write, ([guard(cell) if isinstance(cell, str) else cell for cell in row] for row in rows))
        return
    # For a reader: six digits, and 0 for what a solver leaves behind.
    listed = list(rows)
    dust = [
        1e-9 * max((cell for cell in column if isinstance(cell, float) and cell > 0), default=0.0)
        for column in zip(*listed, strict=True)
    ]
    write_rows(sys.stdout.write, (map(_readable, row, dust) for row in listed))


def _readable(cell: Any, dust: float) -> str:
    if cell is None:
        return ""
    return f"{0 if abs(cell) <= dust else cell:.6g}" if isinstance(cell, float) else visible(str(cell))


def print_table(rows: Sequence[dict[str, str]], left: Sequence[str] = ()) -> None:
    """The first column, and those in `left`, hold text. The others hold numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place, column in enumerate(rows[0]):
        is_text = place == 0 or column in left
        table.add_column(
            Text(visible(column)), justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text
        )
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row.values()))
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_paragraph(text: str) -> None:
    import shutil
    import textwrap

    print(textwrap.fill(visible(text), shutil.get_terminal_size().columns, break_on_hyphens=False))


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
        yield lambda doing, share: bar.update(task, description=visible(doing), completed=share)
