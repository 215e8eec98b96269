"""A process and a batch of its trials, as the compiled engine holds them.

Nodes are in packed order and LANES trials run side by side. An array of shape (2, nodes, LANES) is read as
rows: red's row of node i is i, and black's is nodes + i.
"""

from typing import NamedTuple

from polya_cli.basics.arrays import Floats, Ints

FIXED, WEIGHTED, GIVEN = range(3)


class Setting(NamedTuple):
    """What is the same in every trial."""

    indptr: Ints
    indices: Ints
    weights: Floats | None
    initial: Floats  # (2, nodes)
    kinds: tuple[int, int]  # FIXED, WEIGHTED or GIVEN, for each colour
    amounts: Floats  # (2, nodes): a FIXED offer, or a WEIGHTED one's weights, scaled to the budget
    budgets: tuple[float, float]
    efforts: Floats  # (2, steps + 1)
    window: int
    # With equal Δ: (2, 2 * nodes), the first size and the growth in a step of each super urn, then of each urn.
    # Black's balls are then not kept.
    known_sizes: Floats
    held: Floats  # (steps + 1,): how many times that growth an urn holds after each step
    node_keys: Ints  # (nodes, 2): the low and the high halves
    step_keys: Ints  # (steps + 1,)
    # How many links early a neighbour's urn is asked for. None compiles a loop that does not ask.
    ahead: int | None


class State(NamedTuple):
    urns: Floats  # (2, nodes, LANES)
    exposure: Floats  # (nodes, LANES)
    inverse_sizes: Floats  # (2 * nodes,), where they are known
    scores: Floats  # (2, LANES): the sum that a WEIGHTED offer is divided by
    given: Floats  # (2, nodes, LANES)
    kept: Floats  # (window, 2, nodes, LANES): see step_kernel._remember
    recent: Floats  # (2, nodes, LANES)
    trial_keys: Ints  # (2, LANES): the low and the high halves
    words: Ints  # (TILE, LANES)
    curves: Floats  # (steps + 1, 4, LANES)
