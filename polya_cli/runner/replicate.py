"""Runs one replicate of a case: plans, curves that need no trials, then the trials."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polya_cli.basics.errors import InputError, PolyaError, as_failure
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.basics.wording import counted
from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import UNIT
from polya_cli.model.process import BLACK
from polya_cli.networks.network import Network
from polya_cli.runner.estimates import trial_seconds
from polya_cli.runner.exact import Predictions, predictions
from polya_cli.runner.measures.precision import FEWEST_TRIALS, looks, widest_interval
from polya_cli.runner.setup.arms import Arm, Stage
from polya_cli.runner.setup.worlds import World
from polya_cli.runner.trials.account import Account
from polya_cli.runner.trials.simulation import simulate
from polya_cli.runner.workers.tasks import Job
from polya_cli.runner.workshop import Progress, Workshop
from polya_cli.spec.experiment import Choice, Experiment

# The picture of exposure needs `uniform`. Where the spec leaves it out, this many trials are enough for a picture.
BASELINE_TRIALS = 64

_NO_EXACT_CURVE = "a curve is exact only where a draw adds the same fixed amount for both colours"


class Played(NamedTuple):
    arm: Arm
    account: Account | None
    predicted: Predictions


def spending_steps(experiment: Experiment) -> tuple[int, ...]:
    """An early and a late step among those at which black spends."""
    efforts = np.ones(experiment.steps) if experiment.efforts is None else experiment.efforts[BLACK]
    active = (np.flatnonzero(efforts) + 1).tolist()
    if experiment.problem == "init" or not (active and experiment.trials):
        return ()
    return active[max(len(active) // 10 - 1, 0)], active[max(9 * len(active) // 10 - 1, 0)]


class Replicate:
    """A policy that fails is left out of `played`, and the others go on."""

    def __init__(self, experiment: Experiment, network: Network, shop: Workshop, progress: Progress) -> None:
        self._experiment, self._network, self._shop, self._progress = experiment, network, shop, progress
        self._world = World.real(experiment, network, shop.plans)
        self._shown = spending_steps(experiment)
        # Policies that make the same process, as `inner-uniform` and `uniform` may, share their trials.
        self._accounts: dict[str, Account] = {}
        self.played: dict[str, Played] = {}
        self.failures: dict[str, PolyaError] = {}

    def plan(self, choices: list[Choice]) -> list[str]:
        """Returns the notices."""
        stages = [Stage(self._experiment, self._network, one, self._shop.plans, self._world) for one in choices]
        for choice, stage in zip(choices, stages, strict=True):
            try:
                self.played[choice.label] = self._planned(choice, stage, self._experiment.trials)
            except OSError:
                raise
            except Exception as error:
                self.failures[choice.label] = as_failure(error)
        notices = [notice for one in self.played.values() for notice in one.arm.notices]
        return notices + (self._without_exact_curve() if self.played and not self._experiment.trials else [])

    def _planned(self, choice: Choice, stage: Stage, trials: int, for_picture: bool = False) -> Played:
        experiment, network, shop = self._experiment, self._network, self._shop
        shop.on_report = lambda words: self._progress(f"Planning {choice.label}: {words}", 0)
        self._progress(f"Planning {choice.label}", 0)
        with shop.timed("planning"):
            arm = stage.arm()
        with shop.timed("exact"):
            predicted = predictions(network, arm.process, experiment.sis)
        if trials and arm.key not in self._accounts and not (for_picture and predicted.exact):
            seconds = trial_seconds(experiment, network, choice, shop.engine)
            record = () if for_picture else experiment.record
            job = Job(network, arm.process, experiment.seed, shop.engine, record, self._shown)
            key = fingerprint(
                network.digest, network.exact_centrality, arm.key, job.seed, job.engine, record, job.shown
            )
            self._accounts[arm.key] = Account(job, key, trials, seconds, shop.checkpoints)
        return Played(arm, self._accounts.get(arm.key), predicted)

    def simulate(self, precision: float | None) -> list[str]:
        """Returns the notices."""
        accounts, most = list(self._accounts.values()), self._experiment.trials
        if precision is not None:
            stop = next((count for count in self._looks(accounts) if self._widest(accounts, count) <= precision), most)
            for account in accounts:
                account.settle_on(stop)
        self._complete(accounts)
        self._count(accounts)
        for label, one in list(self.played.items()):
            if one.account and one.account.failure:
                self.failures[label] = one.account.failure
                del self.played[label]
        return [notice for one in self.played.values() for notice in _stopped_short(one)]

    def for_picture(self, choice: Choice) -> Played | None:
        """A policy that is not compared, and whose failure is nobody's concern."""
        known = list(self._accounts.values())
        try:
            stage = Stage(self._experiment, self._network, choice, self._shop.plans, self._world)
            played = self._planned(choice, stage, min(self._experiment.trials, BASELINE_TRIALS), for_picture=True)
        except PolyaError:
            return None
        if played.account and played.account not in known:
            self._complete([played.account])
            self._count([played.account])
        return None if played.account and played.account.failure else played

    def _looks(self, accounts: list[Account]) -> Iterator[int]:
        done, most = 0, self._experiment.trials
        for count in looks(FEWEST_TRIALS, most, LANES)[:-1]:
            for account in accounts:
                account.aim_at(count)
            self._complete(accounts, done / most, count / most)
            yield (done := count)

    def _widest(self, accounts: list[Account], count: int) -> float:
        rates = [one.tally.rows["expected"][:count] / UNIT for one in accounts if not one.failure]
        return widest_interval(rates) if rates else 0.0

    def _complete(self, accounts: list[Account], start: float = 0, end: float = 1) -> None:
        with self._shop.timed("simulation"):
            simulate(
                accounts, self._shop.workers, lambda share: self._progress("Simulating", start + share * (end - start))
            )

    def _count(self, accounts: list[Account]) -> None:
        self._shop.trials["computed"] += sum(account.computed for account in accounts)
        self._shop.trials["reused"] += sum(max(account.tally.count - account.computed, 0) for account in accounts)

    def _without_exact_curve(self) -> list[str]:
        lacking = [f"'{label}'" for label, one in self.played.items() if one.predicted.exact is None]
        if len(lacking) == len(self.played):
            raise InputError(
                f"trials: 0 asks for exact curves alone, and this experiment has none: {_NO_EXACT_CURVE}. "
                "Set trials to 1 or more."
            )
        return [f"With trials: 0 there is no curve for {', '.join(lacking)}: {_NO_EXACT_CURVE}."] if lacking else []


def _stopped_short(one: Played) -> list[str]:
    if not (one.account and (tally := one.account.tally).stopped_short):
        return []
    return [
        f"Not converged: under '{one.arm.label}', {counted(tally.stopped_short, 'decision')} stopped short, "
        f"with gaps of up to {tally.largest_gap:.2g}. Raise the policy's max_iterations, or its tolerance."
    ]
