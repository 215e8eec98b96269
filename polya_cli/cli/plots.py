"""The --plot option."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polya_cli.cli.terminal import tell
from polya_cli.errors import InputError
from polya_cli.utils.files import write_atomically
from polya_cli.utils.text import listed

if TYPE_CHECKING:
    from polya_cli import Network

STILL_KINDS = ("png", "svg", "pdf")


def check_plot_file(path: Path | None, kinds: tuple[str, ...] = STILL_KINDS) -> None:
    """Before the work, so that a slip does not waste it."""
    if path and plot_kind(path) not in kinds:
        endings = listed([f".{kind}" for kind in kinds], "or")
        raise InputError(f"--plot {path}: the extension chooses the format. End the name in {endings}.")


def plot_kind(path: Path) -> str:
    return path.suffix.lower()[1:]


def save_plot(path: Path, draw: Callable[[], Any]) -> None:
    from polya_cli.results.style import house_style, rendered

    with house_style():
        content = rendered(draw(), plot_kind(path))
    write_plot(path, content)


def write_plot(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"--plot {path}: it cannot be written ({error.strerror}). Choose another place.") from None
    tell(f"Drew {path}.")


def save_targets_plot(path: Path, network: "Network", algos: list[str]) -> None:
    from polya_cli.network.targets import TARGET_SETS
    from polya_cli.results.network_plots import Subject, targets_figure

    masks = {algo: TARGET_SETS[algo](network) for algo in algos}
    save_plot(path, lambda: targets_figure(Subject.of(network, "targets in black"), masks))
