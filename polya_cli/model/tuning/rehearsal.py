"""Batches of trials that give a rule's final rate, and its derivatives, in bounded memory."""

from __future__ import annotations

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.model.engines.step_kernel import TILE
from polya_cli.model.engines.uniforms import halves, node_keys, step_keys
from polya_cli.model.graph import Graph
from polya_cli.model.offers import Fixed, Pause
from polya_cli.model.process import BLACK, Process
from polya_cli.model.tuning.rule import FittedRule, new_workings, no_slopes, no_terms
from polya_cli.model.tuning.rule_adjoint import Slopes
from polya_cli.model.tuning.rule_kernel import Terms
from polya_cli.model.tuning.trial_kernel import Match, Table, run_trials

# A run that is too long for a tape of this size is halved, and its first half run again, as often as it takes.
TAPE_BYTES = 128 * 2**20
# Compiled code cannot be interrupted, so one call reads about this many neighbours: a tenth of a second or so.
_LINKS_PER_CALL = 1_000_000


def match_of(graph: Graph, process: Process, red: Fixed | FittedRule, seed: int, whole: bool = False) -> Match:
    """The process with `red` for red's offer. Of black's offer only the budget counts."""
    order, fixed = graph.packed.order, isinstance(red, Fixed)
    budgets = np.array([[1.0 if fixed else red.budget], [process.offers[BLACK].budget]])
    return Match(
        initial=np.stack([balls[order] for balls in process.initial]),
        red_terms=no_terms() if isinstance(red, Fixed) else red.terms,
        red_offer=red.amounts[order] if isinstance(red, Fixed) else np.zeros(0),
        amounts=np.ascontiguousarray(budgets * np.insert(process.efforts, 0, 0.0, axis=1)),
        node_keys=np.column_stack(halves(node_keys(seed, graph.nodes)[order])),
        step_keys=step_keys(seed, range(process.steps + 1)),
        mean_field=False,
        whole=whole,
    )


class Rehearsal:
    """Runs LANES trials at a time, in buffers that it reuses. Not for two threads at once."""

    def __init__(self, match: Match, window: int, pause: Pause) -> None:
        self._match, self._steps, self._pause = match, len(match.step_keys) - 1, pause
        nodes = match.initial.shape[1]
        offers = aligned_zeros(2, nodes)
        self._table = Table(
            red_workings=new_workings(len(match.red_terms.caps)),
            black_workings=new_workings(nodes),
            offers=offers,
            wishes=aligned_zeros(nodes) if match.whole else offers[BLACK],
            drawn=aligned_zeros(nodes),
            trial_keys=np.zeros((2, LANES), np.uint32),
            words=np.zeros((TILE, LANES), np.uint32),
        )
        self._balls, self._by_balls = aligned_zeros(1 + window, 2, nodes), aligned_zeros(1 + window, 2, nodes)
        self._scratch = aligned_zeros(2, 2, nodes)
        self._tape = aligned_zeros(min(self._steps, max(2, TAPE_BYTES // self._scratch[0].nbytes)), 2, nodes)
        # Red's slopes are of no use, and with no rows for its coefficients most are not worked out.
        self._unwanted = Slopes(np.zeros((0, 0)), np.zeros(nodes), np.zeros((0, 0)))

    def rates(self, terms: Terms, first_trial: int) -> Floats:
        """For each lane, red's expected rate at the last step."""
        self._fill()
        self._run(terms, first_trial, 1, self._steps, self._tape[:1])
        return self._tape[0, 0].sum(axis=0) / len(terms.caps)

    def slopes(self, terms: Terms, first_trial: int, with_moments: bool = False) -> Slopes:
        """The derivatives of the last step's expected count of red draws, summed over the lanes."""
        slopes = no_slopes(terms, with_moments)
        self._fill()
        self._by_balls[:] = 0
        self._undo(terms, first_trial, 1, self._steps, slopes)
        return slopes

    def _undo(self, terms: Terms, first_trial: int, first: int, last: int, slopes: Slopes) -> None:
        while last - first >= len(self._tape):
            middle, before = (first + last) // 2, self._balls.copy()
            self._run(terms, first_trial, first, middle, self._tape[:1])
            self._undo(terms, first_trial, middle + 1, last, slopes)
            self._balls[:], last = before, middle
        self._run(terms, first_trial, first, last, self._tape)
        self._run(terms, first_trial, first, last, self._tape, slopes)

    def _fill(self) -> None:
        self._balls[0], self._balls[1:] = self._match.initial[:, :, None], 0

    def _run(
        self, terms: Terms, first_trial: int, first: int, last: int, tape: Floats, slopes: Slopes | None = None
    ) -> None:
        backwards, balls = (False, self._balls) if slopes is None else (True, self._by_balls)
        buffers = balls, tape, self._scratch, slopes or self._unwanted, self._unwanted
        stride = max(1, _LINKS_PER_CALL // len(terms.speakers.indices))
        for start in range(first, last + 1, stride)[:: -1 if backwards else 1]:
            self._pause()
            stretch = first_trial, start, min(start + stride - 1, last), backwards
            run_trials(self._match, terms, self._table, *stretch, *buffers)
