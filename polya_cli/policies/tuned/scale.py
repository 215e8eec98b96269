"""How much work each part of a fit gets. It follows from sizes alone, as a clock would make the answer vary."""

from __future__ import annotations

from typing import NamedTuple

from polya_cli.compiled.kernel import LANES
from polya_cli.model.tuning.rehearsal import TAPE_BYTES
from polya_cli.policies.tuned.descent import Pace


class Scale(NamedTuple):
    pace: Pace
    # The legs that every start is given.
    heat_legs: int
    # The most trials for each baseline in the heats, for the final, and for the solver of the next step.
    heat_trials: int
    final_trials: int
    solver_trials: int


def scale_of(nodes: int, steps: int, effort: float, slow_rival: bool) -> Scale:
    # The trials of a small network are noisy, as few nodes average out, but they are cheap.
    batches, rounds, heat_legs = (8, 20, 3) if nodes <= 60 else (4, 20, 2) if nodes <= 600 else (4, 12, 1)
    solver_trials = min(512, max(64, 12_800 // steps))

    def trials(count: int) -> int:
        return LANES * max(1, round(count * effort / LANES))

    return Scale(
        pace=Pace(2 * max(1, round(rounds * effort / 2)), batches),
        heat_legs=heat_legs,
        heat_trials=trials(64 * batches),
        final_trials=trials(solver_trials if slow_rival else 512 * batches),
        solver_trials=trials(solver_trials),
    )


def rehearsal_bytes(nodes: int, steps: int, window: int) -> float:
    """What each thread holds."""
    row = 8 * LANES * nodes
    tape = min(2 * steps * row, max(TAPE_BYTES, 4 * row))
    halvings = int(2 * steps * row / tape - 1e-9).bit_length()
    return tape + row * (20 + (2 + halvings) * 2 * (1 + window))
