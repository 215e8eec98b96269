"""The balls that observed steps have added to the urns."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from polya_cli import read_network
from polya_cli.runner.inputs import history_additions


@given(st.sampled_from([1, 2, 20, None]), st.booleans(), st.integers(0, 1000))
def test_history_follows_the_definition(memory, forget_initial, seed):
    random = np.random.default_rng(seed)
    weights, (initial, delta) = random.random((4, 4)) * (1 - np.eye(4)), random.random((2, 2, 4)) + 0.1
    network = read_network(weights, weighted=True, directed=True, self_weight=2)
    values = random.choice([0, 1, 0.3, np.nan], (7, 4))
    added = []
    for draws in values:
        held = sum([initial, *added][-(memory or 99) :]) if forget_initial else initial + sum(added[-(memory or 99) :])
        red, black = held @ (weights + 2 * np.eye(4))
        draws = np.where(np.isnan(draws), red / (red + black), draws)
        added.append(delta * [draws, 1 - draws])
    expected = added[-memory:] if memory else [sum(added)]
    np.testing.assert_allclose(history_additions(values, network, initial, delta, memory, forget_initial), expected)
