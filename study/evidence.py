"""The stored results that the claims are judged on, and the comparisons that they share."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import pandas as pd

import polya_cli
from polya_cli import Network, Result
from polya_cli.policies.base import NUMERALS

STRATEGIES = list(NUMERALS.values())
HEURISTICS = [name for name in STRATEGIES if name != "gradient"]


class Verdict(Enum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNCLEAR = "cannot tell"

    @classmethod
    def of(cls, holds: bool, fails: bool | None = None) -> "Verdict":
        """Without `fails` there is no middle ground."""
        return cls.HOLDS if holds else cls.FAILS if fails is None or fails else cls.UNCLEAR

    @classmethod
    def of_all(cls, verdicts: list["Verdict"]) -> "Verdict":
        return cls.of(all(one is cls.HOLDS for one in verdicts), cls.FAILS in verdicts)


@dataclass(frozen=True)
class Curing:
    """Final rates of a curing experiment."""

    result: Result

    def rate(self, policy: str) -> float:
        return float(self.result.summary.set_index("policy").loc[policy, "final_rate"])

    def margin(self, one: str, other: str) -> float:
        """Half the 95% interval of a difference. Unpaired, which with common random numbers errs on the wide side."""
        errors = self.result.summary.set_index("policy")["final_rate_se"]
        return 1.96 * math.hypot(errors[one], errors[other])

    def is_below(self, one: str, other: str) -> bool:
        return self.rate(other) - self.rate(one) > self.margin(one, other)

    @property
    def best_heuristic(self) -> str:
        return min(HEURISTICS, key=self.rate)

    def share_of_gain(self, policy: str) -> float:
        """How much of the best heuristic's gain over `uniform` a policy gets."""
        uniform = self.rate("uniform")
        return (uniform - self.rate(policy)) / (uniform - self.rate(self.best_heuristic))


@dataclass(frozen=True)
class Evidence:
    """One network's two experiments."""

    name: str
    network: Network
    init: Result
    curing: Curing

    @cached_property
    def exact(self) -> pd.DataFrame:
        """The exact init rates, by step and policy."""
        return self.init.curves.pivot(index="step", columns="policy", values="exact_rate")

    def targets(self, algo: str) -> set[str]:
        return set(polya_cli.targets(self.network, algo))


@dataclass(frozen=True)
class Study:
    sparse: Evidence
    dense: Evidence
    facebook: Evidence
    eight_nodes: Curing

    @property
    def networks(self) -> list[Evidence]:
        return [self.sparse, self.dense, self.facebook]
