"""One round of the force-directed layout."""

import math

from polya_cli.basics.arrays import Floats, Ints
from polya_cli.compiled.kernel import LANES, kernel
from polya_cli.compiled.lanes import lane_sum, load, multiply_add, splat

# Holds separate components in one picture, and draws long tails in so that the core has room.
_GRAVITY = 0.35


@kernel
def relax(indptr: Ints, indices: Ints, mass: Floats, places: Floats, heat: float) -> None:
    """Moves each node by at most `heat`. The arrays are padded to whole lanes with massless nodes."""
    xs, ys = places[0], places[1]
    for node in range(len(indptr) - 1):
        x, y = xs[node], ys[node]
        push_x = push_y = splat(0.0)
        for row in range(len(mass) // LANES):
            across, up = x - load(xs, row), y - load(ys, row)
            strength = load(mass, row) / multiply_add(across, across, multiply_add(up, up, 0.01))
            push_x, push_y = multiply_add(across, strength, push_x), multiply_add(up, strength, push_y)
        force_x = mass[node] * (lane_sum(push_x) - _GRAVITY * x)
        force_y = mass[node] * (lane_sum(push_y) - _GRAVITY * y)
        stiffness = _GRAVITY * mass[node]
        for other in indices[indptr[node] : indptr[node + 1]]:
            force_x += xs[other] - x
            force_y += ys[other] - y
            stiffness += 1
        scale = min(1 / stiffness, heat / (math.hypot(force_x, force_y) + 1e-12))
        xs[node], ys[node] = x + scale * force_x, y + scale * force_y
