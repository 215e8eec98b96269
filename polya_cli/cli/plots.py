"""The --plot option."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polya_cli.basics.errors import InputError
from polya_cli.cli.terminal import tell
from polya_cli.files.atomic import write_atomically

if TYPE_CHECKING:
    from polya_cli import Network

_KINDS = (".png", ".svg", ".pdf")


def check_plot_file(path: Path | None) -> None:
    """Before the work, so that a slip does not waste it."""
    if path and path.suffix.lower() not in _KINDS:
        raise InputError(f"--plot {path}: the extension chooses the format. End the name in .png, .svg or .pdf.")


def save_plot(path: Path, draw: Callable[[], Any]) -> None:
    from polya_cli.results.figures.style import house_style, rendered

    with house_style():
        content = rendered(draw(), path.suffix.lower()[1:])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"--plot {path}: it cannot be written ({error.strerror}). Choose another place.") from None
    tell(f"Drew {path}.")


def save_targets_plot(path: Path, network: "Network", algos: list[str]) -> None:
    from polya_cli.networks.targets import TARGET_SETS
    from polya_cli.results.figures.networks import Subject, targets_figure

    masks = {algo: TARGET_SETS[algo](network) for algo in algos}
    save_plot(path, lambda: targets_figure(Subject.of(network, "targets in black"), masks))
