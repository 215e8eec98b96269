"""The uniform of each draw, as a pure function of (seed, trial, step, node).

SplitMix64 gives one 64-bit key to each (seed, step, node) and one to each (seed, step, trial). Two rounds of
32-bit mixing join them. Only that join is paid for each draw, and 32-bit multiplications vectorise.
The functions here run as they stand on numpy arrays, and compiled on scalars and lanes.
"""

from typing import Any

import numpy as np

from polya_cli.arrays import Floats, Ints

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_WIDE = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_NARROW = np.uint32(0x85EBCA6B), np.uint32(0xC2B2AE35)

# A signed word times SPACING plus CENTRE is the middle of one of 2**32 equal cells of (0, 1), exactly.
SPACING = 2.0**-32
CENTRE = 0.5 + 2.0**-33


def child_key(key: Any, counter: Any) -> Any:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    word = key + (counter + np.uint64(1)) * _STRIDE
    word = (word ^ (word >> np.uint64(30))) * _WIDE[0]
    word = (word ^ (word >> np.uint64(27))) * _WIDE[1]
    return word ^ (word >> np.uint64(31))


def join(low: Any, high: Any) -> Any:
    """One word from the two halves of (node key xor trial key)."""
    word = low * _NARROW[0]
    return ((word ^ (word >> np.uint32(16))) + high) * _NARROW[1]


def root_keys(seed: int) -> Ints:
    """The keys from which those of the nodes, and those of the trials, descend."""
    scrambled = child_key(np.zeros(1, np.uint64), np.array([seed], np.uint64))
    return child_key(scrambled, np.arange(2, dtype=np.uint64))


def uniforms(seed: int, trials: range, step: int, nodes: int) -> Floats:
    """Shape (nodes, trials)."""
    node_root, trial_root = child_key(root_keys(seed), np.array([step], np.uint64))[:, None]
    node_keys = child_key(node_root, np.arange(nodes, dtype=np.uint64))
    keys = node_keys[:, None] ^ child_key(trial_root, np.array(trials, np.uint64))
    words = join(keys.astype(np.uint32), (keys >> np.uint64(32)).astype(np.uint32))
    return words.view(np.int32) * SPACING + CENTRE
