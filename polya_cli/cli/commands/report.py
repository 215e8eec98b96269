"""polya report"""

from pathlib import Path
from typing import Annotated

import typer

import polya_cli
from polya_cli.cli.terminal import tell

EXAMPLE = "polya report results/facebook_init"


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Redraw a result's figures and page, without simulating."""
    tell(f"Redrew the figures. Open {polya_cli.report(folder)}")
