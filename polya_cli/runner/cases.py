"""Runs a spec's cases, one after another: plans, exact curves, trials, statistics."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError, PolyaError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.basics.wording import counted
from polya_cli.networks.components import network_notices
from polya_cli.networks.network import Network
from polya_cli.policies.catalogue import BASELINE, find_policy
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.estimates import require_room, trial_seconds
from polya_cli.runner.exact import Exact, exact_curve
from polya_cli.runner.setup.arms import Arm, Stage
from polya_cli.runner.setup.plans import Plans
from polya_cli.runner.setup.sources import Networks
from polya_cli.runner.statistics import Measured, tables
from polya_cli.runner.trials.simulation import Account, simulate
from polya_cli.runner.workers.tasks import Engine, Job
from polya_cli.runner.workers.threads import Threads, Workers, WorkersError
from polya_cli.spec.experiment import Case, Choice, Experiment, Spec

log = logging.getLogger(__name__)

# Told what is being done, and what share of the run's trials is finished.
Progress = Callable[[str, float], None]

# The picture of exposure needs `uniform`. Where the spec leaves it out, this many trials are enough for a picture.
BASELINE_TRIALS = 64

_NO_EXACT_CURVE = "a curve is exact only where a draw adds the same fixed amount for both colours"


@dataclass
class Outcome:
    case: Case
    network: Network | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Each node's final exposure under `uniform`. Not for sweeps.
    uniform_exposure: Floats | None = None
    notices: list[str] = field(default_factory=list)
    failure: str | None = None


class Runner:
    def __init__(self, engine: Engine, workers: Workers, checkpoints: Checkpoints, progress: Progress) -> None:
        self._engine, self._workers, self._checkpoints, self._progress = (
            engine,
            workers,
            checkpoints,
            progress,
        )
        self._networks, self._plans = Networks(), Plans(checkpoints)
        self._told: set[str] = set()
        self.seconds: dict[str, float] = defaultdict(float)
        self.trials = {"computed": 0, "reused": 0}

    def run(self, spec: Spec) -> list[Outcome]:
        """In a sweep, a case that fails is named and the others go on."""
        outcomes: list[Outcome] = []
        for place, case in enumerate(spec.cases):

            def progress(doing: str, share: float, place: int = place) -> None:
                prefix = f"Case {place + 1} of {len(spec.cases)}: " if spec.swept else ""
                self._progress(prefix + doing, (place + share) / len(spec.cases))

            try:
                outcomes.append(self._run_case(case, progress))
            except PolyaError as error:
                if not spec.swept or isinstance(error, WorkersError):
                    raise
                outcomes.append(Outcome(case, failure=str(error)))
                # One fault that every case shares is the spec's, and not the cases'.
                if len(outcomes) == len(spec.cases) and len({one.failure for one in outcomes}) == 1:
                    raise
        if not any(outcome.tables for outcome in outcomes):
            raise PolyaError(
                "\n  ".join(["Every case failed:", *(f"{one.case.title}: {one.failure}" for one in outcomes)])
            )
        return outcomes

    def _run_case(self, case: Case, progress: Progress) -> Outcome:
        experiment = case.experiment
        with self.timed("network"):
            progress("Reading the network", 0)
            network = self._networks.open(experiment.network)
        require_room(
            experiment,
            network,
            self._engine,
            self._workers.slots if isinstance(self._workers, Threads) else 0,
        )

        choices = list(experiment.policies)
        baseline = next((choice for choice in choices if choice.policy.is_even), None)
        if baseline is None and not case.values:
            choices.append(baseline := Choice(find_policy(BASELINE), {}, BASELINE))
        with self.timed("planning"):
            arms = []
            for choice in choices:
                progress(f"Planning {choice.label}", 0)
                arms.append(Stage(experiment, network, choice, self._plans).arm())
        compared = len(experiment.policies)
        notices = self._tell([notice for arm in arms[:compared] for notice in arm.notices])
        with self.timed("exact"):
            exact = [exact_curve(network, arm.process) for arm in arms]
        if not experiment.trials:
            notices += self._tell(_without_exact_curve(arms[:compared], exact[:compared]))

        trials = [experiment.trials] * compared
        trials += [0 if known else min(experiment.trials, BASELINE_TRIALS) for known in exact[compared:]]
        with self.timed("simulation"):
            accounts = self._simulate(experiment, network, list(zip(choices, arms, trials, strict=True)), progress)
        measured = [
            Measured(arm, account.tally if account else None, known)
            for arm, account, known in zip(arms, accounts, exact, strict=True)
        ]
        notices += self._tell([notice for one in measured[:compared] for notice in _stopped_short(one)])
        return Outcome(
            case,
            network,
            tables(network, measured[:compared]),
            measured[choices.index(baseline)].exposure if baseline and not case.values else None,
            network_notices(network) + notices,
        )

    def _simulate(
        self,
        experiment: Experiment,
        network: Network,
        wanted: list[tuple[Choice, Arm, int]],
        progress: Progress,
    ) -> list[Account | None]:
        # Policies that make the same process, as `inner-uniform` and `uniform` may, share their trials.
        shared: dict[str, Account] = {}
        for choice, arm, trials in wanted:
            if trials and arm.key not in shared:
                shared[arm.key] = Account(
                    Job(network, arm.process, experiment.seed, self._engine),
                    fingerprint(network.digest, network.exact_centrality, arm.key, experiment.seed, self._engine),
                    trials,
                    trial_seconds(experiment, network, choice, self._engine),
                    self._checkpoints,
                )
        self.trials["reused"] += sum(account.reused for account in shared.values())
        self.trials["computed"] += sum(account.remaining for account in shared.values())
        simulate(list(shared.values()), self._workers, lambda share: progress("Simulating", share))
        return [shared.get(arm.key) for _, arm, _ in wanted]

    def _tell(self, notices: list[str]) -> list[str]:
        notices = list(dict.fromkeys(notices))
        for notice in notices:
            if notice not in self._told:
                log.warning(notice)
                self._told.add(notice)
        return notices

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[phase] += time.perf_counter() - started


def _without_exact_curve(arms: list[Arm], exact: list[Exact | None]) -> list[str]:
    if not any(exact):
        raise InputError(
            f"trials: 0 asks for exact curves alone, and this experiment has none: {_NO_EXACT_CURVE}. "
            "Set trials to 1 or more."
        )
    lacking = [f"'{arm.label}'" for arm, known in zip(arms, exact, strict=True) if known is None]
    return [f"With trials: 0 there is no curve for {', '.join(lacking)}: {_NO_EXACT_CURVE}."] if lacking else []


def _stopped_short(one: Measured) -> list[str]:
    if not (one.tally and one.tally.stopped_short):
        return []
    return [
        f"Not converged: under '{one.arm.label}', {counted(one.tally.stopped_short, 'decision')} stopped short, "
        f"with gaps of up to {one.tally.largest_gap:.2g}. Raise the policy's max_iterations, or its tolerance."
    ]
