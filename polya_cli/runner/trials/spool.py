"""Each trial's curves, put on disk as they come, and given back in the order of the trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.runner.checkpoints import Checkpoints

_PIECE_BYTES = 16 * 2**20


class Spool:
    def __init__(self, checkpoints: Checkpoints, key: str) -> None:
        self._checkpoints, self._key = checkpoints, key
        # The first and the last trial of each piece. Between them, some may be in other pieces.
        self._pieces: list[tuple[int, int]] = []
        self._waiting: dict[int, Floats] = {}

    def restore(self, pieces: Ints) -> bool:
        """Whether all the pieces of an earlier run are still there."""
        ends = [(first, last) for first, last in pieces.tolist()]
        if all(self._checkpoints.get(self._name(*piece)) for piece in ends):
            self._pieces = ends
        return self._pieces == ends

    def add(self, first_trial: int, curves: Floats) -> None:
        self._waiting[first_trial] = curves
        if sum(waiting.nbytes for waiting in self._waiting.values()) > _PIECE_BYTES:
            self.flush()

    def flush(self) -> list[tuple[int, int]]:
        if self._waiting:
            trials = np.concatenate([first + np.arange(curves.shape[-1]) for first, curves in self._waiting.items()])
            piece = int(trials.min()), int(trials.max())
            curves = np.concatenate(list(self._waiting.values()), axis=-1)
            self._checkpoints.hold(self._name(*piece), trials=trials, curves=curves)
            self._pieces, self._waiting = [*self._pieces, piece], {}
        return self._pieces

    def blocks(self, trials: int, steps: int, length: int) -> Iterator[tuple[range, Floats]]:
        """Curves (4, trials, steps), `length` trials at a time, however they were put away."""
        opened: dict[tuple[int, int], dict[str, Any]] = {}
        for first in range(0, trials, length):
            block = range(first, min(first + length, trials))
            needed = [piece for piece in self._pieces if piece[0] < block.stop and piece[1] >= block.start]
            opened = {piece: opened.get(piece) or self._checkpoints.held(self._name(*piece)) for piece in needed}
            curves = np.empty((4, len(block), steps))
            for stored in opened.values():
                inside = (stored["trials"] >= block.start) & (stored["trials"] < block.stop)
                curves[:, stored["trials"][inside] - first] = stored["curves"][..., inside].transpose(0, 2, 1)
            yield block, curves

    def _name(self, first: int, last: int) -> str:
        return f"{self._key}-curves-{first}-{last}"
