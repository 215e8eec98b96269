"""node_curves for the page's slider: a byte for each value, at as many steps as there is room for."""

import gzip
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from polya_cli.results.ranking import Ranking

MEASURES = ("exposure", "infection_rate", "susceptibility")
# A share of 1 is this many, and 255 is none.
WHOLE, _NONE = 250, 255
_MAX_VALUES, _MAX_BYTES = 6_000_000, 520_000

Reel = NDArray[np.uint8]


def film_data(cases: list[Ranking]) -> tuple[dict[str, Any], bytes] | None:
    """Each case's steps, and its values by policy, measure, node and step, packed one case after another."""
    result = cases[0].result
    if "node_curves" not in result._recordings or result._network is None:
        return None
    labels = pa.array(result._network.labels, pa.string())
    most = max(2, _MAX_VALUES // (len(labels) * len(MEASURES) * sum(len(case.summary) for case in cases)))
    steps = [_evenly(case.facts["steps"], most) + 1 for case in cases]
    reels = [
        np.full((len(case.summary), len(MEASURES), len(labels), len(some)), _NONE, np.uint8)
        for case, some in zip(cases, steps, strict=True)
    ]
    for piece in result._recordings["node_curves"]():
        for case, some, reel in zip(cases, steps, reels, strict=True):
            _fill(reel, piece, case, labels, some)
    # A case of a sweep may have recorded nothing.
    lengths = [len(some) * bool((reel != _NONE).any()) for some, reel in zip(steps, reels, strict=True)]
    while True:
        kept = [_evenly(length, most) for length in lengths]
        packed = gzip.compress(b"".join(map(_changes, reels, kept)), 4, mtime=0)
        if len(packed) <= _MAX_BYTES or most == 2:
            shown = [some[places].tolist() for some, places in zip(steps, kept, strict=True)]
            return {"measures": MEASURES, "whole": WHOLE, "steps": shown}, packed
        most = max(2, int(0.9 * min(most, max(lengths)) * _MAX_BYTES / len(packed)))


def _evenly(count: int, most: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _fill(reel: Reel, piece: pa.Table, case: Ranking, labels: pa.Array, steps: NDArray[np.int64]) -> None:
    for key, value in case.facts["values"].items():
        piece = piece.filter(pc.equal(piece[key], value))
    wanted = {"policy": pa.array(list(case.summary["policy"]), pa.string()), "node": labels, "step": pa.array(steps)}
    places = np.array([pc.index_in(piece[name], among).fill_null(-1).to_numpy() for name, among in wanted.items()])
    is_wanted = (places >= 0).all(axis=0)
    policy, node, step = places[:, is_wanted]
    for measure, name in enumerate(MEASURES):
        shares = piece[name].to_numpy()[is_wanted]
        reel[policy, measure, node, step] = np.nan_to_num(np.round(shares * WHOLE), nan=_NONE)


def _changes(reel: Reel, steps: NDArray[np.int64]) -> bytes:
    """Each byte less the one before, which packs far better."""
    return np.diff(reel[..., steps].ravel(), prepend=np.zeros(1, np.uint8)).tobytes()
