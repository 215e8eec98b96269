"""What a user's policy returns, as an amount for each node in the order of the labels.

What a user's policy is shown.

Policies that users write: the decorator, and the checks on their offers.

Loads users' policies from files that they name, and from installed packages.
"""

from __future__ import annotations

import inspect
import sys
import traceback
import types
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from polya_cli.errors import InputError, PolyaError
from polya_cli.model.offers import Adaptive, CheckCancelled, Decider, Decisions, Fixed, Observation
from polya_cli.model.process import COLOURS
from polya_cli.network.network import Network
from polya_cli.policies.base import FIRST, POLICIES, RESPONDS, Cost, Options, Policy, ProblemSize, canonical
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Scenario
from polya_cli.simulation.serialization import PLUGIN_SOURCES
from polya_cli.utils.arrays import Floats, Mask
from polya_cli.utils.hashing import content_hash, fingerprint


def in_label_order(answer: Any, labels: tuple[str, ...]) -> Floats:
    """A dict or a Series goes by its keys if they name nodes, and the others get 0. No amounts give an empty shape."""
    try:
        named = _by_label(answer, labels)
        return np.array([named.get(label, 0) for label in labels] if named else answer, dtype=np.float64)
    except (TypeError, ValueError):
        return np.empty(())


def _by_label(answer: Any, labels: tuple[str, ...]) -> dict[str, Any]:
    # A Series that was given no index holds positions, which may look like labels.
    is_indexed = hasattr(answer, "iloc") and answer.ndim == 1 and type(answer.index).__name__ != "RangeIndex"
    if not (is_indexed or isinstance(answer, Mapping)):
        return {}
    named = {str(label): amount for label, amount in answer.items()}
    return named if len(named) == len(answer) and named.keys() <= set(labels) else {}


# Keeps a plug-in's random numbers apart from all others that follow from the same seed.
_PURPOSE = int.from_bytes(b"plug")


@dataclass(frozen=True, eq=False)
class State:
    """What a policy sees, from its own colour's side. Arrays follow the order of `network.labels`."""

    network: Network
    budget: float
    # The step that the offer is for, from 1. It is 0 when the urns are to be filled, and are still empty.
    step: int
    own: Floats
    rival: Floats
    trial: int = 0
    # None unless the policy responds.
    rival_offer: Floats | None = None
    # The seed and the colour.
    _stream: tuple[int, int] = field(default=(1, 1), repr=False)
    # The batch that this trial is in, and its place there.
    _batch: tuple[Observation, int] | None = field(default=None, repr=False)

    @cached_property
    def exposure(self) -> Floats:
        """The rival's share of each super urn, or ½ where that is empty."""
        sums = self.network.pooling.super_urns
        rival = sums(self.rival)
        size = rival + sums(self.own)
        return np.divide(rival, size, out=np.full(len(size), 0.5), where=size > 0)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Follows from the seed, the colour, the trial and the step alone."""
        seed, colour = self._stream
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PURPOSE, colour, self.trial, self.step)))

    @cached_property
    def drew_rival(self) -> Mask:
        """Where the last step drew the rival's colour: nowhere, before the first."""
        if self._batch is None:
            return np.zeros(self.network.nodes, np.bool_)
        view, place = self._batch
        return view.drew_rival()[:, place].copy()


Function = TypeVar("Function", bound=Callable[..., Any])

# Without a budget, a step may offer this many times the budget (or balls, if that is less than 1), and still be summed.
_MOST_BUDGETS = 1e11


def policy(
    name: str, *, adaptive: bool | None = None, responds: bool = False, budgeted: bool = True
) -> Callable[[Function], Function]:
    """Registers a function from a `State` to one amount for each node, summing to at most the budget.

    It is called once, or with `adaptive=True` before every step of every trial. With `responds=True` it is shown the
    rival's offer, and is adaptive unless told otherwise. `budgeted=False` lifts the budget. The function's other
    parameters become the policy's options.
    """
    if not isinstance(name, str):
        raise InputError('@policy needs a name, as in @policy("my-policy").')
    name, every_step = canonical(name), responds if adaptive is None else adaptive
    notices = () if budgeted else (f"'{name}' is not held to the budget, so it may spend more than other policies.",)

    def cost(options: Options, task: ProblemSize) -> Cost:
        return Cost(decision=(4e-5 + 3e-8 * task.nodes) * (every_step and task.problem == "curing"))

    def add(function: Function) -> Function:
        if name in POLICIES and POLICIES[name].users_function is None:
            raise InputError(f"'{name}' is a built-in policy. Give yours another name.")

        def plan(scenario: Scenario, /, **options: Any) -> Plan:
            stream = scenario.seed, COLOURS.index(scenario.colour)
            rule = _UsersRule(
                name, function, options, scenario.network, scenario.budget.total, stream, responds, budgeted
            )
            first = rule.first_offer(scenario)
            if scenario.problem == "init" or not every_step:
                return Plan(Fixed(first), notices=notices)
            # A function from a notebook may read anything there, so its stored trials are never trusted.
            rule = replace(rule, code=content_hash(PLUGIN_SOURCES.get(function.__module__) or uuid.uuid4().hex, first))
            # Before it has seen an offer, a rival expects an even one of this size.
            size = scenario.budget.total if budgeted else float(first.sum()) or scenario.budget.total
            return Plan(Adaptive(rule, size, responds=responds, by_trial=True, interpreted=True), notices=notices)

        summary = (inspect.getdoc(function) or "Your own policy.").splitlines()[0]
        turn = RESPONDS if responds else FIRST
        POLICIES[name] = Policy(name, summary, plan, turn=turn, cost=cost, users_function=function)
        return function

    return add


@dataclass(frozen=True, eq=False)
class _UsersRule:
    name: str
    function: Callable[..., Any] = field(compare=False)
    options: dict[str, Any]
    network: Network
    budget: float
    stream: tuple[int, int]
    responds: bool
    budgeted: bool
    # Stands for the function in the key of stored trials.
    code: str = ""

    def first_offer(self, scenario: Scenario) -> Floats:
        if scenario.problem == "init":
            empty = np.zeros(self.network.nodes)
            return self._offer(0, 0, empty, empty, scenario.rival_initial)
        return self._offer(0, 1, scenario.own_initial, scenario.rival_initial, scenario.rival_delta)

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        def decide(view: Observation) -> Decisions:
            columns = [
                self._offer(trial, view.step, view.own[:, at], view.rival[:, at], view.rival_offer[:, at], (view, at))
                for at, trial in enumerate(trials)
            ]
            return Decisions(np.column_stack(columns) * view.effort)

        return decide

    def _offer(
        self,
        trial: int,
        step: int,
        own: Floats,
        rival: Floats,
        seen: Floats,
        batch: tuple[Observation, int] | None = None,
    ) -> Floats:
        who = f"Policy '{self.name}'" + (f", at step {step}," if step else "")
        shown = seen.copy() if self.responds else None
        state = State(self.network, self.budget, step, own.copy(), rival.copy(), trial, shown, self.stream, batch)
        try:
            answer = self.function(state, **self.options)
        except (Exception, SystemExit) as error:
            is_unseen = not self.responds and "rival_offer" in self.function.__code__.co_names
            hint = " `rival_offer` is None without @policy(…, responds=True)." if is_unseen else ""
            failure = describe_failure(error, self.function.__code__.co_filename)
            raise PolyaError(f"{who} failed: {failure}{hint}") from error
        offer = in_label_order(answer, self.network.labels)
        if fault := self._fault(offer, answer):
            bound = f"the budget of {self.budget:g}" if self.budgeted else f"{self._most:g}"
            raise InputError(
                f"{who} {fault}. It must return {self.network.nodes:,} finite amounts, one for each node, "
                f"that are not negative and sum to at most {bound}."
            )
        return offer

    @property
    def _most(self) -> float:
        return self.budget * (1 + 1e-9) if self.budgeted else _MOST_BUDGETS * max(self.budget, 1)

    def _fault(self, offer: Floats, answer: Any) -> str | None:
        if isinstance(answer, dict) and not offer.ndim:
            return "returned a dict that is not from the nodes' labels to numbers"
        if offer.shape != (self.network.nodes,):
            return f"returned the wrong shape, {offer.shape if offer.ndim else type(answer).__name__}"
        for bad, what in (
            (~np.isfinite(offer), "an amount that is not finite"),
            (offer < 0, "a negative amount"),
        ):
            if bad.any():
                return f"offered node '{self.network.labels[bad.argmax()]}' {what} ({offer[bad][0]:g})"
        if offer.sum() <= self._most:
            return None
        return f"went over budget, offering {offer.sum():.10g}" if self.budgeted else f"offered {offer.sum():.10g}"


def describe_failure(error: BaseException, file: str) -> str:
    """The exception, and the last line of the user's `file` that it passed through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {error}" + (f" ({file}, line {lines[-1]})" if lines else "")


ENTRY_POINT_GROUP = "polya_cli.policies"


def load_plugins(paths: Iterable[Path | str] | Path) -> None:
    for path in [paths] if isinstance(paths, str | Path) else paths:
        _load_file(Path(path))


def _load_file(path: Path) -> None:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the plug-in cannot be read ({error.strerror}). Correct the path.") from None
    module = types.ModuleType(f"polya_plugin_{fingerprint(str(path.resolve()))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        # Not imported: cached bytecode goes by the second, and would miss a quick edit.
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: the plug-in failed to load: {describe_failure(error, str(path))}") from error
    if module.__name__ not in _sources_of_policies():
        raise InputError(f'{path}: the plug-in defines no policy. Put @policy("a-name") above a function.')
    PLUGIN_SOURCES[module.__name__] = fingerprint(source.hex())


@cache
def load_entry_points() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        before = _sources_of_policies()
        try:
            import_module(entry.module)
        except Exception as error:
            raise InputError(
                f"The installed plug-in '{entry.name}' failed to load ({type(error).__name__}: {error}). "
                "Mend it or uninstall it."
            ) from error
        version = entry.dist.version if entry.dist else None
        for name in _sources_of_policies() - before:
            PLUGIN_SOURCES[name] = fingerprint(inspect.getsource(sys.modules[name]), version)


def plugin_hashes(policies: Iterable[Policy]) -> dict[str, str]:
    """A hash of the source of each plug-in that one of the policies comes from, by the name of its file."""
    modules = {policy.users_function.__module__ for policy in policies if policy.users_function}
    return {
        Path(sys.modules[module].__file__ or module).name: PLUGIN_SOURCES[module]
        for module in sorted(modules & PLUGIN_SOURCES.keys())
    }


def _sources_of_policies() -> set[str]:
    return {policy.users_function.__module__ for policy in POLICIES.values() if policy.users_function}
