"""What all the cases of a run share: the workers, the stored work, the clock, and what the user has been told.

Runs one replicate of a case: plans, curves that need no trials, then the trials.

Runs one case: its replicates one after another, pooled into its tables.

Runs a spec's cases, one after another.
"""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from polya_cli.compiled.kernel import LANES
from polya_cli.errors import InputError, PolyaError, as_failure
from polya_cli.model.batch import UNIT
from polya_cli.model.process import BLACK, COLOURS
from polya_cli.network.build import network_notices, reading_line
from polya_cli.network.network import Network
from polya_cli.policies.catalogue import BASELINE, find_policy
from polya_cli.runner.estimates import require_room, trial_seconds
from polya_cli.runner.inputs import replicate_of
from polya_cli.runner.planning import Arm, Plans, Stage, World
from polya_cli.runner.recordings import Chunks, Recorder
from polya_cli.runner.statistics import (
    FEWEST_REPLICATES,
    FEWEST_TRIALS,
    ByNode,
    Pool,
    Predictions,
    Sample,
    by_node,
    looks,
    predictions,
    sample_of,
    tables,
    widest_interval,
)
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.executor import Executor, WorkersError
from polya_cli.simulation.scenario import Resources
from polya_cli.simulation.tasks import Engine, Job
from polya_cli.simulation.trials import Account, simulate
from polya_cli.spec.schema import Case, Experiment, PolicySpec, Spec
from polya_cli.utils.arrays import Floats
from polya_cli.utils.hashing import fingerprint
from polya_cli.utils.text import counted

log = logging.getLogger(__name__)

# Told what is being done, and what share of the run is finished.
Progress = Callable[[str, float], None]


def planner(checkpoints: Checkpoints, threads: int, report: Callable[[str], None]) -> Plans:
    return Plans(checkpoints, Resources(threads, report, checkpoints))


class NoticeLog:
    def __init__(self) -> None:
        self._told: set[str] = set()

    def announce(self, network: Network) -> list[str]:
        self.tell([reading_line(network)], logging.INFO)
        return self.tell(network_notices(network))

    def tell(self, notices: Iterable[str], level: int = logging.WARNING) -> list[str]:
        """Logs those that are new. Returns each once."""
        notices = list(dict.fromkeys(notices))
        for notice in notices:
            if notice not in self._told:
                log.log(level, notice)
                self._told.add(notice)
        return notices


class RunContext:
    def __init__(
        self, engine: Engine, workers: Executor, threads: int, is_local: bool, checkpoints: Checkpoints
    ) -> None:
        """`threads` plan on this machine, wherever the `workers` simulate."""
        self.engine, self.workers, self.checkpoints = engine, workers, checkpoints
        self.local_workers = threads if is_local else 0
        self.on_report: Callable[[str], None] = lambda words: None
        self.plans = planner(checkpoints, threads, lambda words: self.on_report(words))
        self.seconds: dict[str, float] = defaultdict(float)
        self.trials = {"computed": 0, "reused": 0}
        self.notices = NoticeLog()

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[phase] += time.perf_counter() - started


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

    def __init__(self, experiment: Experiment, network: Network, context: RunContext, progress: Progress) -> None:
        self._experiment, self._network, self._context, self._progress = experiment, network, context, progress
        self._world = World.real(experiment, network, context.plans)
        self._shown = spending_steps(experiment)
        # Policies that make the same process, as `inner-uniform` and `uniform` may, share their trials.
        self._accounts: dict[str, Account] = {}
        self.played: dict[str, Played] = {}
        self.failures: dict[str, PolyaError] = {}

    def plan(self, choices: list[PolicySpec]) -> list[str]:
        """Returns the notices."""
        stages = [Stage(self._experiment, self._network, one, self._context.plans, self._world) for one in choices]
        for choice, stage in zip(choices, stages, strict=True):
            try:
                self.played[choice.label] = self._planned(choice, stage, self._experiment.trials)
            except OSError:
                raise
            except Exception as error:
                self.failures[choice.label] = as_failure(error)
        notices = [notice for one in self.played.values() for notice in one.arm.notices]
        return notices + (self._without_exact_curve() if self.played and not self._experiment.trials else [])

    def _planned(self, choice: PolicySpec, stage: Stage, trials: int, for_picture: bool = False) -> Played:
        experiment, network, context = self._experiment, self._network, self._context
        context.on_report = lambda words: self._progress(f"Planning {choice.label}: {words}", 0)
        self._progress(f"Planning {choice.label}", 0)
        with context.timed("planning"):
            arm = stage.arm()
        with context.timed("exact"):
            predicted = predictions(network, arm.process, experiment.sis)
        if trials and arm.key not in self._accounts and not (for_picture and predicted.exact):
            seconds = trial_seconds(experiment, network, choice, context.engine)
            record = () if for_picture else experiment.record
            job = Job(network, arm.process, experiment.seed, context.engine, record, self._shown)
            key = fingerprint(
                network.digest, network.exact_centrality, arm.key, job.seed, job.engine, record, job.shown
            )
            self._accounts[arm.key] = Account(job, key, trials, seconds, context.checkpoints)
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

    def for_picture(self, choice: PolicySpec) -> Played | None:
        """A policy that is not compared, and whose failure is nobody's concern."""
        known = list(self._accounts.values())
        try:
            stage = Stage(self._experiment, self._network, choice, self._context.plans, self._world)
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
        with self._context.timed("simulation"):
            simulate(
                accounts,
                self._context.workers,
                lambda share: self._progress("Simulating", start + share * (end - start)),
            )

    def _count(self, accounts: list[Account]) -> None:
        self._context.trials["computed"] += sum(account.computed for account in accounts)
        self._context.trials["reused"] += sum(max(account.tally.count - account.computed, 0) for account in accounts)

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


@dataclass
class Outcome:
    case: Case
    # The first replicate's.
    network: Network | None = None
    # The same, before any ties went missing: what to keep of a network that has no file.
    whole_network: Network | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    recordings: dict[str, Callable[[], Chunks]] = field(default_factory=dict)
    # Plain data that a reader of the tables needs.
    facts: dict[str, Any] = field(default_factory=dict)
    # Each node's final exposure under `uniform`. Not for sweeps.
    uniform_exposure: Floats | None = None
    notices: list[str] = field(default_factory=list)
    failed_policies: dict[str, str] = field(default_factory=dict)
    failure: str | None = None


class CaseRun:
    def __init__(self, case: Case, cases: int, context: RunContext, progress: Progress) -> None:
        self._case, self._context, self._progress = case, context, progress
        self._experiment = experiment = case.experiment
        progress("Reading the network", 0)
        self._network = self._open(experiment)
        self._notices = context.notices.announce(self._network) + context.notices.tell(_unreached(experiment))
        require_room(
            experiment, self._network, context.engine, context.local_workers, cases, context.checkpoints.free_bytes()
        )
        self._samples: dict[str, list[Sample]] = {choice.label: [] for choice in experiment.policies}
        self._failures: dict[str, PolyaError] = {}
        self._recorder = Recorder(experiment.record, experiment.steps, context.checkpoints)
        self._by_node: dict[str, ByNode] = {}
        # Each node's exposure, summed over the replicates for as long as they share their network.
        self._exposure: dict[str, Floats] | None = {}
        # The same under `uniform`, for the picture: the first replicate's, and the sum.
        self._first_uniform: Floats | None = None
        self._uniform_sum: Floats | float = 0.0

    def outcome(self) -> Outcome:
        experiment, checks = self._experiment, looks(FEWEST_REPLICATES, self._experiment.replicates)
        for done in range(1, experiment.replicates + 1):
            self._run(done - 1)
            if experiment.precision and done in checks and self._widest() <= experiment.precision:
                break
        pools = [Pool(label, samples) for label, samples in self._samples.items()]
        nodes = [self._by_node[label] for label in self._samples]
        uniform = self._first_uniform
        if self._exposure:
            nodes = [self._by_node[label]._replace(exposure=self._exposure[label] / done) for label in self._samples]
            uniform = np.divide(self._uniform_sum, done) if uniform is not None else None
        facts = self._facts(done, pools[0].trials)
        return Outcome(
            self._case,
            self._network,
            self._context.plans.networks.whole(experiment.network),
            tables(self._network, pools, nodes),
            self._recorder.close(list(self._samples), self._network.labels),
            facts,
            uniform,
            self._notices + self._context.notices.tell(_imprecise(facts)),
            {label: str(error) for label, error in self._failures.items()},
        )

    def _open(self, experiment: Experiment) -> Network:
        with self._context.timed("network"):
            return self._context.plans.networks.open(experiment.network, experiment.seed)

    def _run(self, number: int) -> None:
        experiment, most = replicate_of(self._experiment, number), self._experiment.replicates
        prefix = f"Replicate {number + 1} of {most}: " if most > 1 else ""

        def progress(doing: str, share: float) -> None:
            self._progress(prefix + doing, (number + share) / most)

        try:
            network = self._open(experiment)
            replicate = Replicate(experiment, network, self._context, progress)
        except InputError as error:
            raise _in_replicate(error, number) from None
        self._note(replicate.plan([choice for choice in experiment.policies if choice.label in self._samples]), number)
        self._note(replicate.simulate(experiment.precision if most == 1 else None), number)
        self._failures |= {label: _in_replicate(error, number) for label, error in replicate.failures.items()}
        self._samples = {label: self._samples[label] for label in replicate.played}
        if not self._samples:
            raise _all_failed(self._failures)
        if network.digest != self._network.digest:
            self._exposure = None
        for label, played in replicate.played.items():
            self._samples[label].append(sample_of(*played))
            nodes = by_node(*played)
            self._by_node.setdefault(label, nodes)
            if self._exposure is not None:
                self._exposure[label] = self._exposure.get(label, 0) + nodes.exposure
            if played.account:
                self._recorder.add(label, played.account)
        if self._exposure and not self._case.values:
            even = next((one.label for one in experiment.policies if one.policy.is_even and not one.assumes), "")
            uniform = replicate.played.get(even) or replicate.for_picture(
                PolicySpec(find_policy(BASELINE), {}, BASELINE)
            )
            exposure = by_node(*uniform).exposure if uniform else np.full(network.nodes, np.nan)
            self._first_uniform = self._first_uniform if number else exposure
            self._uniform_sum = self._uniform_sum + exposure

    def _note(self, notices: list[str], replicate: int) -> None:
        """A later replicate's are told only if they differ from all before in more than their numbers."""
        if replicate:
            known = {_NUMBERS.sub("", notice) for notice in self._notices}
            notices = [notice for notice in notices if _NUMBERS.sub("", notice) not in known]
        self._notices += self._context.notices.tell(notices)

    def _widest(self) -> float:
        if self._experiment.replicates == 1:
            return widest_interval([samples[0].expected for samples in self._samples.values()])
        return widest_interval([Pool(*pair).finals("expected_rate") for pair in self._samples.items()])

    def _facts(self, replicates: int, trials: int) -> dict[str, Any]:
        experiment, target = self._experiment, self._experiment.precision
        return {
            "trials": trials,
            "replicates": replicates,
            "degrees_of_freedom": max((replicates if replicates > 1 else trials) - 1, 0),
            "precision": target and {"target": target, "reached": bool(self._widest() <= target)},
            "spending_steps": list(spending_steps(experiment)),
        }


_NUMBERS = re.compile(r"(?<= )[0-9][0-9.,e+-]*")


def _in_replicate(error: PolyaError, number: int) -> PolyaError:
    """The first replicate is the spec as written. A later one's fault cannot be seen there."""
    kind = InputError if isinstance(error, InputError) else PolyaError
    return kind(f"In replicate {number + 1}, which is drawn anew: {error}") if number else error


def _all_failed(failures: dict[str, PolyaError]) -> PolyaError:
    kind = InputError if all(isinstance(error, InputError) for error in failures.values()) else PolyaError
    (label, first), *others = failures.items()
    if others and all(str(error) == str(first) for _, error in others):
        return first  # One fault that every policy shares is the spec's.
    if not others:
        return first if f"'{label}'" in str(first) else kind(f"Policy '{label}' failed: {first}")
    return kind("\n  ".join(["Every policy failed:", *(f"'{label}': {error}" for label, error in failures.items())]))


def _unreached(experiment: Experiment) -> list[str]:
    return [
        f"The run ends at step {experiment.steps:,}, before {colour}'s schedule changes at step {changes[-1][0]:,}."
        for colour, changes in zip(COLOURS, experiment.schedule, strict=True)
        if changes and changes[-1][0] > experiment.steps
    ]


def _imprecise(facts: dict[str, Any]) -> list[str]:
    if not facts["precision"] or facts["precision"]["reached"]:
        return []
    key = "replicates" if facts["replicates"] > 1 else "trials"
    return [
        f"The precision of {facts['precision']['target']:g} was not reached in {counted(facts[key], key[:-1])}. "
        f"Raise `{key}`: finished work is kept."
    ]


def run_cases(spec: Spec, context: RunContext, progress: Progress) -> list[Outcome]:
    """In a sweep, a case that fails is named and the others go on."""
    outcomes: list[Outcome] = []
    for place, case in enumerate(spec.cases):

        def within_case(doing: str, share: float, place: int = place) -> None:
            prefix = f"Case {place + 1} of {len(spec.cases)}: " if spec.swept else ""
            progress(prefix + doing, (place + share) / len(spec.cases))

        try:
            outcomes.append(CaseRun(case, len(spec.cases), context, within_case).outcome())
        except PolyaError as error:
            if not spec.swept or isinstance(error, WorkersError):
                raise
            outcomes.append(Outcome(case, failure=str(error)))
            # One fault that every case shares is the spec's, and not the cases'.
            if len(outcomes) == len(spec.cases) and len({one.failure for one in outcomes}) == 1:
                raise
    if not any(outcome.tables for outcome in outcomes):
        raise PolyaError("\n  ".join(["Every case failed:", *(f"{one.case.title}: {one.failure}" for one in outcomes)]))
    return outcomes
