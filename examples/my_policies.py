"""Three policies to copy from. Pass this file to `polya run` with --plugin."""

import numpy as np
from numpy.typing import NDArray

from polya_cli import State, policy


@policy("hubs")
def hubs(state: State, top: int = 10) -> NDArray[np.float64]:
    """Evenly over the best-connected nodes."""
    chosen = np.argsort(-state.network.degree, kind="stable")[:top]
    amounts = np.zeros(state.network.nodes)
    amounts[chosen] = state.budget / len(chosen)
    return amounts


@policy("frontier", adaptive=True)
def frontier(state: State) -> NDArray[np.float64]:
    """Where a draw could go either way, by degree."""
    weights = state.network.degree * state.exposure * (1 - state.exposure) + 1e-12
    return state.budget * weights / weights.sum()


@policy("dodge", responds=True)
def dodge(state: State) -> NDArray[np.float64]:
    """By degree, but away from where the rival is spending at this step."""
    assert state.rival_offer is not None
    weights = (1 + state.network.degree) / (1 + state.rival_offer)
    return state.budget * weights / weights.sum()
