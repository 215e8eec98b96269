"""One job's trials: those wanted, and those done, here or in an earlier run."""

import math
from collections.abc import Iterator

import numpy as np

from polya_cli.basics.errors import PolyaError
from polya_cli.compiled.kernel import LANES
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.trials.spool import Spool
from polya_cli.runner.trials.tally import Tally
from polya_cli.runner.workers.tasks import Finished, Job

# Long enough to hide the cost of dealing a task out, and short enough to keep every worker busy to the end.
_TASK_SECONDS = 0.05
# The most steps of trials in a task whose curves are all sent back.
_RECORDED_STEPS = 2**18


class Account:
    def __init__(self, job: Job, key: str, trials: int, trial_seconds: float, checkpoints: Checkpoints) -> None:
        self.job, self.trial_seconds = job, trial_seconds
        self.failure: PolyaError | None = None
        self.computed = 0
        self._checkpoints, self._name = checkpoints, f"trials-{key}"
        self._open(self._name)
        self.settle_on(trials)

    def _open(self, key: str) -> None:
        stored, self.key = self._checkpoints.get(key), key
        self.spool = Spool(self._checkpoints, key)
        if stored is not None and self.spool.restore(stored["pieces"]):
            self.tally = Tally.stored(stored)
        else:
            self.tally = Tally.empty(self.job.process.steps, self.job.network.nodes)
        self._saved = self.tally.count

    def aim_at(self, trials: int) -> None:
        """Asks for the trials below this number. The tally may hold later ones too."""
        self._missing = self.tally.missing(trials)
        self._remaining = sum(map(len, self._missing))

    def settle_on(self, trials: int) -> None:
        """Asks for the trials below this number, and no others."""
        if self.tally.count and self.tally.rows["number"][-1] >= trials:
            # Trials cannot be taken out of a sum, so a shorter run is kept apart from the longer one.
            self._open(f"{self._name}-{trials}")
        self.aim_at(trials)

    @property
    def remaining(self) -> int:
        return 0 if self.failure else self._remaining

    def add(self, answer: Finished | PolyaError) -> None:
        if isinstance(answer, PolyaError):
            self.failure = self.failure or answer
            return
        if answer.curves is not None:
            self.spool.add(int(answer.tally.parts[0]["number"][0]), answer.curves)
        # Replaced in one assignment, so that Ctrl-C cannot leave half a task in what is saved.
        self.tally = self.tally + answer.tally
        self._remaining -= answer.tally.count
        self.computed += answer.tally.count

    def save(self) -> None:
        if self.tally.count > self._saved and not self.failure:
            self._checkpoints.put(self.key, pieces=np.array(self.spool.flush(), np.int64), **self.tally.arrays())
            self._saved = self.tally.count

    def tasks(self, slots: int) -> Iterator[range]:
        job, remaining = self.job, self._remaining
        # Each task's sums for every node and step must be added up, which is worth a few batches.
        batches = max(4 if "node_curves" in job.record else 1, round(_TASK_SECONDS / (LANES * self.trial_seconds)))
        if "trial_curves" in job.record:
            batches = min(batches, max(1, _RECORDED_STEPS // (LANES * job.process.steps)))
        length = LANES * batches
        if any(offer.by_trial for offer in job.process.adaptive_offers):
            # Here the time goes on each trial's decisions, so idle lanes cost nothing and idle workers do.
            length = max(1, min(length, math.ceil(remaining / (8 * slots)), math.ceil(2 / self.trial_seconds)))
        for missing in self._missing:
            for first in range(0, len(missing), length):
                if not self.failure:
                    yield missing[first : first + length]
