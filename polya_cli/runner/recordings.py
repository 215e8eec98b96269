"""The curves of each trial and of each node, as chunks of rows that are read from the disk only when asked for."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from polya_cli.model.batch import EXPOSURE, INFECTED, OCCUPIED, SUSCEPTIBILITY, UNIT, WASTED
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.trials import Account, Spool
from polya_cli.utils.arrays import Ints
from polya_cli.utils.hashing import fingerprint

Chunks = Iterator[dict[str, Any]]

_CHUNK_ROWS = 2**18


class Recorder:
    """Collects each policy's recordings over the replicates."""

    def __init__(self, record: tuple[str, ...], steps: int, checkpoints: Checkpoints) -> None:
        self._record, self._steps, self._checkpoints = record, steps, checkpoints
        # For each replicate: where its curves are, its trials and its nodes.
        self._spools: dict[str, list[tuple[Spool, int, int]]] = {}
        self._node_sums: dict[str, Ints] = {}
        self._keys: dict[str, list[str]] = {}

    def add(self, label: str, account: Account) -> None:
        tally = account.tally
        self._spools.setdefault(label, []).append((account.spool, tally.count, len(tally.exposure)))
        self._keys.setdefault(label, []).append(account.key)
        if "node_curves" in self._record:
            self._node_sums[label] = np.add(self._node_sums.get(label, 0), tally.node_sums)

    def close(self, labels: list[str], nodes: tuple[str, ...]) -> dict[str, Callable[[], Chunks]]:
        """Puts the nodes' sums away, so that a sweep's memory does not grow with its cases."""
        for label in list(self._node_sums):
            self._checkpoints.hold(self._nodes_key(label), sums=self._node_sums.pop(label))
        makers = {
            "trial_curves": lambda: (chunk for label in labels for chunk in self._trial_chunks(label)),
            "node_curves": lambda: (chunk for label in labels for chunk in self._node_chunks(label, nodes)),
        }
        return {name: makers[name] for name in self._record}

    def _trials(self, label: str) -> int:
        return sum(trials for _, trials, _ in self._spools[label])

    def _nodes_key(self, label: str) -> str:
        return f"nodes-{fingerprint(self._keys[label], self._trials(label))}"

    def _trial_chunks(self, label: str) -> Chunks:
        steps, spools = self._steps, self._spools[label]
        for replicate, (spool, trials, nodes) in enumerate(spools):
            for block, curves in spool.blocks(trials, steps, max(1, _CHUNK_ROWS // steps)):
                yield {
                    "policy": label,
                    "trial": np.repeat(np.arange(block.start, block.stop) + replicate * trials, steps),
                    "step": np.tile(np.arange(1, steps + 1), len(block)),
                    "infection_rate": curves[INFECTED].ravel() / nodes,
                    "exposure": curves[EXPOSURE].ravel(),
                    "susceptibility": curves[SUSCEPTIBILITY].ravel(),
                    "wasted": curves[WASTED].ravel(),
                } | ({"replicate": np.full(len(block) * steps, replicate)} if len(spools) > 1 else {})

    def _node_chunks(self, label: str, labels: tuple[str, ...]) -> Chunks:
        sums, steps = self._checkpoints.held(self._nodes_key(label))["sums"], self._steps
        length, whole = max(1, _CHUNK_ROWS // steps), UNIT * self._trials(label)
        for first in range(0, len(labels), length):
            names = np.array(labels[first : first + length], object)
            part = sums[:, :, first : first + length].transpose(1, 2, 0).reshape(4, -1)
            own_share = np.full(part.shape[1], np.nan)
            yield {
                "policy": label,
                "node": np.repeat(names, steps),
                "step": np.tile(np.arange(1, steps + 1), len(names)),
                "infection_rate": part[INFECTED] / whole,
                "exposure": part[EXPOSURE] / whole,
                "susceptibility": np.divide(
                    part[SUSCEPTIBILITY], part[OCCUPIED], out=own_share, where=part[OCCUPIED] > 0
                ),
            }
