"""The `polya` command. Each command imports what it needs when it runs, so that --help is quick."""

import atexit
import functools
import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from polya_cli.cli.commands import allocate, fetch, game, info, new, policies, report, run, targets, trace
from polya_cli.cli.help_page import Command, Group
from polya_cli.cli.streams import guard_streams
from polya_cli.cli.terminal import complain, prepare_terminal
from polya_cli.errors import InputError, PolyaError
from polya_cli.version import __version__

app = typer.Typer(
    name="polya",
    cls=Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Example: polya new contacts.csv > my.yaml && polya run my.yaml",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"polya {__version__}")
        raise typer.Exit


@app.callback()
def polya(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Where should a limited curing budget go? Experiments on Pólya-urn contagion in networks."""


class _Stopped(KeyboardInterrupt):
    """A request to end, as from a batch system. It is met like Ctrl-C: work is saved, and workers are released."""

    def __init__(self, number: int) -> None:
        self.number = signal.Signals(number)


def _stop(number: int, frame: object) -> None:
    # A second request ends the process at once.
    signal.signal(number, signal.SIG_DFL)
    raise _Stopped(number)


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        prepare_terminal()
        try:
            command(**arguments)
            sys.stdout.flush()
        except PolyaError as error:
            complain(str(error))
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except MemoryError:
            complain("The machine ran out of memory. Use fewer --workers, or a smaller network.")
            raise typer.Exit(1) from None
        except KeyboardInterrupt as interrupt:
            number = interrupt.number if isinstance(interrupt, _Stopped) else signal.SIGINT
            kept = " Finished work is kept, and the same command carries on." if command is run.run else ""
            cause = "Interrupted" if number == signal.SIGINT else f"Stopped by {number.name}"
            with suppress(OSError):  # After a hang-up there is no terminal.
                print(f"{cause}.{kept}", file=sys.stderr, flush=True)
            # Not sys.exit, which would wait for a thread that is still compiling.
            os._exit(128 + number)

    return guarded


for _module in (run, targets, allocate, game, info, report, trace, new, policies, fetch):
    _name = _module.__name__.rpartition(".")[2]
    app.command(_name, cls=Command, epilog=f"Example: {_module.EXAMPLE}")(_with_exit_status(getattr(_module, _name)))


def main() -> None:
    # Our own threads use the cores. BLAS's would add start-up time, and nothing else.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a great many lasting objects. Searching them for garbage, as they load and again at exit,
    # would take an eighth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for number in (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)):
        # Under nohup, a hang-up stays ignored.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _stop)
    guard_streams()
    try:
        try:
            app(prog_name="polya")
        finally:
            sys.stdout.flush()
    except PolyaError as error:
        complain(str(error))
        sys.exit(1)
