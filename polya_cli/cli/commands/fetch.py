"""polya fetch"""

from typing import Annotated

import typer

from polya_cli.cli.terminal import tell

EXAMPLE = "polya fetch facebook"


def fetch(name: Annotated[str, typer.Argument(metavar="NAME", help="The data set: facebook.")]) -> None:
    """Download a data set into the cache, check its checksum, and print its path."""
    from polya_cli.io import datasets

    path = datasets.fetch(name)
    tell(f"'{name}' is ready. It comes from {datasets.lookup(name).credit}.")
    print(path)
