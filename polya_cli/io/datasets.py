"""Named data sets: where they are looked for, and how they are downloaded."""

import os
from pathlib import Path
from typing import NamedTuple

from polya_cli.errors import InputError, PolyaError, suggestion


class Dataset(NamedTuple):
    file: str
    url: str
    sha256: str
    credit: str


DATASETS = {
    "facebook": Dataset(
        file="fb-adjacency-matrix.csv",
        url="https://raw.githubusercontent.com/koshini/polya-social-contagion/"
        "ad3915a59611589160e5c7f5e6a1d82489e6e1b2/data/fb-adjacency-matrix.csv",
        sha256="61ac9e720975f3e143dad5dcea81acb338a26fcd626c56c29c2db621ea121cba",
        credit="koshini/polya-social-contagion, MIT licence",
    )
}


def lookup(name: str) -> Dataset:
    if name not in DATASETS:
        raise InputError(f"There is no data set '{name}'. {suggestion(name, DATASETS)}")
    return DATASETS[name]


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("polya") / "data"


def find(name: str) -> Path | None:
    """The data set's file in $POLYA_DATA_DIR, or else in the cache."""
    folders = [os.environ.get("POLYA_DATA_DIR"), cache_folder()]
    paths = (Path(folder) / lookup(name).file for folder in folders if folder)
    return next((path for path in paths if path.is_file()), None)


def absent(name: str) -> InputError:
    return InputError(
        f"The data set '{name}' is not on this machine. Run `polya fetch {name}`, "
        f"or set POLYA_DATA_DIR to a folder that holds {lookup(name).file}."
    )


def fetch(name: str) -> Path:
    """Downloads into the cache, unless a copy with the right checksum is there."""
    import pooch

    dataset = lookup(name)
    pooch.get_logger().setLevel("ERROR")
    remedy = f"You can also save {dataset.url} in a folder and set POLYA_DATA_DIR to that folder."
    try:
        return Path(pooch.retrieve(dataset.url, f"sha256:{dataset.sha256}", dataset.file, cache_folder()))
    except OSError as error:
        raise PolyaError(
            f"Could not download '{name}' into {cache_folder()} ({type(error).__name__}). "
            f"Check the connection and try again. {remedy}"
        ) from error
    except ValueError as error:
        raise PolyaError(
            f"The download of '{name}' has the wrong checksum, so it was discarded. Try again. {remedy}"
        ) from error
