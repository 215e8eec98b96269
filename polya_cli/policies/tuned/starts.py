"""The plans that a fitted rule must beat, and the points from which a fit sets out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.offers import Adaptive, Fixed, Offer
from polya_cli.model.process import BLACK, Process
from polya_cli.model.tuning.family import Family
from polya_cli.model.turns import first_offers
from polya_cli.networks.targets import TARGET_SETS
from polya_cli.policies import heuristics  # noqa: F401 (they register themselves)
from polya_cli.policies.limits.obeying import limited, peak_of
from polya_cli.policies.limits.room import by_falling, ceilings, choose_sites
from polya_cli.policies.optimising import gradient, horizon  # noqa: F401
from polya_cli.policies.registry import POLICIES
from polya_cli.policies.situation import Limits, Plan, Situation

HEURISTICS = [
    name for name, policy in POLICIES.items() if name.partition("-")[0] in TARGET_SETS and not policy.users_function
]
STANDING_OFFER, NEXT_STEP = "horizon", "gradient"
# A fit moves the standing offer further than its solver's last digits would. It does not move its sites.
_ROUGHLY = {"tolerance": 1e-4, "max_iterations": 200}
# Every node starts with this share of the mean weight, so that a fit can find a use for it.
_SOFTENING = 0.01


class Start(NamedTuple):
    point: Floats
    # 0 at a node that is not to be a site.
    caps: Floats


class Baselines:
    """Other policies' plans, each made when it is first needed."""

    def __init__(self, situation: Situation) -> None:
        self._situation, self._limits = situation, situation.limits or Limits()
        self._plans: dict[str, Plan] = {}

    def plan(self, name: str) -> Plan:
        if name not in self._plans:
            self._situation.aids.report(f"planning {name}")
            options = _ROUGHLY if name == STANDING_OFFER and self._limits.sites is None else {}
            self._plans[name] = POLICIES[name].plan(self._situation, **options)
        return self._plans[name]

    def offer(self, name: str) -> Offer:
        return limited(self.plan(name), self._situation).offer

    def distinct_offers(self) -> dict[str, Offer]:
        distinct: dict[str, tuple[str, Offer]] = {}
        for name in (*HEURISTICS, STANDING_OFFER):
            offer = self.offer(name)
            distinct.setdefault(offer.key, (name, offer))
        return dict(distinct.values())

    def start(self, name: str, family: Family, process: Process) -> Start:
        """Near that policy's plan, and on its sites."""
        offers = Fixed(self._situation.rival_offer), self.offer(name)
        opening = Process(process.initial, offers, process.steps, None, process.schedule)
        first, wished = first_offers(self._situation.graph, opening)[BLACK], self.plan(name).offer
        point = family.near(Fixed(first) if isinstance(wished, Adaptive) else wished, _SOFTENING)
        return Start(point, self.caps(self._limits.sites, first))

    def caps(self, sites: int | None, worth: Floats) -> Floats:
        """The limits' caps at the nodes of most worth, and 0 at the others."""
        caps, peak = ceilings(self._limits, len(worth)), peak_of(self._situation)
        return np.where(choose_sites(by_falling(worth), caps, sites, peak), caps, 0.0)
