"""Runs one case: its replicates one after another, pooled into its tables."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError, PolyaError
from polya_cli.basics.wording import counted
from polya_cli.model.process import COLOURS
from polya_cli.networks.network import Network
from polya_cli.policies.catalogue import BASELINE, find_policy
from polya_cli.runner.estimates import require_room
from polya_cli.runner.measures.precision import FEWEST_REPLICATES, looks, widest_interval
from polya_cli.runner.measures.recordings import Chunks, Recorder
from polya_cli.runner.measures.samples import ByNode, Sample, by_node, sample_of
from polya_cli.runner.measures.statistics import Pool, tables
from polya_cli.runner.replicate import Replicate, spending_steps
from polya_cli.runner.setup.replicates import replicate_of
from polya_cli.runner.workshop import Progress, Workshop
from polya_cli.spec.experiment import Case, Choice, Experiment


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
    def __init__(self, case: Case, cases: int, shop: Workshop, progress: Progress) -> None:
        self._case, self._shop, self._progress = case, shop, progress
        self._experiment = experiment = case.experiment
        progress("Reading the network", 0)
        self._network = self._open(experiment)
        self._notices = shop.teller.announce(self._network) + shop.teller.tell(_unreached(experiment))
        require_room(experiment, self._network, shop.engine, shop.local_workers, cases, shop.checkpoints.free_bytes())
        self._samples: dict[str, list[Sample]] = {choice.label: [] for choice in experiment.policies}
        self._failures: dict[str, PolyaError] = {}
        self._recorder = Recorder(experiment.record, experiment.steps, shop.checkpoints)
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
            self._shop.plans.networks.whole(experiment.network),
            tables(self._network, pools, nodes),
            self._recorder.close(list(self._samples), self._network.labels),
            facts,
            uniform,
            self._notices + self._shop.teller.tell(_imprecise(facts)),
            {label: str(error) for label, error in self._failures.items()},
        )

    def _open(self, experiment: Experiment) -> Network:
        with self._shop.timed("network"):
            return self._shop.plans.networks.open(experiment.network, experiment.seed)

    def _run(self, number: int) -> None:
        experiment, most = replicate_of(self._experiment, number), self._experiment.replicates
        prefix = f"Replicate {number + 1} of {most}: " if most > 1 else ""

        def progress(doing: str, share: float) -> None:
            self._progress(prefix + doing, (number + share) / most)

        try:
            network = self._open(experiment)
            replicate = Replicate(experiment, network, self._shop, progress)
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
            uniform = replicate.played.get(even) or replicate.for_picture(Choice(find_policy(BASELINE), {}, BASELINE))
            exposure = by_node(*uniform).exposure if uniform else np.full(network.nodes, np.nan)
            self._first_uniform = self._first_uniform if number else exposure
            self._uniform_sum = self._uniform_sum + exposure

    def _note(self, notices: list[str], replicate: int) -> None:
        """A later replicate's are told only if they differ from all before in more than their numbers."""
        if replicate:
            known = {_NUMBERS.sub("", notice) for notice in self._notices}
            notices = [notice for notice in notices if _NUMBERS.sub("", notice) not in known]
        self._notices += self._shop.teller.tell(notices)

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
