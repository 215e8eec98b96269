"""MATLAB's .mat files, up to v7."""

import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from polya_cli.io.containers.source import Source
from polya_cli.io.formats.variables import array_ties, checked, choose_array, is_square
from polya_cli.io.tables.numbers import cell_text
from polya_cli.io.ties.listing import Ties, matrix_ties

_HEADER_BYTES = 128
_COMPRESSED = 15
# scipy's reader trusts the file, and a damaged one can crash it. So it has a process of its own.
_LOADER = """
import io, pickle, sys
sys.path[:] = sys.argv[1:]
from scipy.io import loadmat
try:
    loaded = pickle.dumps(loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True))
except Exception as error:
    loaded = pickle.dumps(str(error) or type(error).__name__)
sys.stdout.buffer.write(loaded)
"""


def read_mat(source: Source) -> Ties:
    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("MATLAB's v7.3 files are not read. Save it again with save(..., '-v7').")
    with source.parsing("a MATLAB file"):
        _check_inflated_size(source)
        variables = dict(_flatten(_load(source.data), ""))
        name = choose_array(source, variables)
        array = checked(variables[name])
    # The SuiteSparse collection keeps the nodes' names beside Problem.A.
    names = variables.get(f"{name.rpartition('.')[0]}.aux.nodename")
    labels = [cell_text(label) for label in names.ravel().tolist()] if isinstance(names, np.ndarray) else []
    if is_square(array) and len(set(labels) - {""}) == len(labels) == array.shape[0]:
        return matrix_ties(source, array, labels)
    return array_ties(source, array, first=1)


# Each variable that is offered in a doubt is tried.
@lru_cache(1)
def _load(data: bytes) -> dict[str, Any]:
    done = subprocess.run([sys.executable, "-c", _LOADER, *sys.path], input=data, capture_output=True, check=False)
    # This pickle is the loader's, and none of the file's.
    loaded = "its structure is broken" if done.returncode else pickle.loads(done.stdout)
    if isinstance(loaded, str):
        raise ValueError(loaded)
    return loaded


def _check_inflated_size(source: Source) -> None:
    """Inflates each compressed variable without keeping it, since scipy would do so with no limit."""
    data, at, size = source.data, _HEADER_BYTES, 0
    order = {b"IM": "<", b"MI": ">"}.get(data[at - 2 : at])
    while order and at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        at += 8
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for start in range(at, min(at + length, len(data)), 2**14):
                size += len(inflater.decompress(data[start : min(start + 2**14, at + length)]))
                source.check_unpacked_size(size)
        at += length


def _flatten(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif hasattr(value, "shape") and not name.startswith("__"):
            yield prefix + name, value
