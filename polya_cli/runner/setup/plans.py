"""Asks policies for their plans, and reads files of amounts, once for all the cases that share one."""

import json
from dataclasses import fields
from typing import Any

from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.model.process import PROCESS_VERSION
from polya_cli.networks.network import Network
from polya_cli.policies.situation import Aids, Plan, Situation
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.setup.sources import Networks
from polya_cli.runner.setup.supplies import given_plan
from polya_cli.spec.amounts import AmountsFile, Given
from polya_cli.spec.experiment import Choice

# Plans are held in memory up to about this many amounts in all, since replicates may bring new ones without end.
_HELD_AMOUNTS = 20_000_000


class Plans:
    def __init__(self, checkpoints: Checkpoints, aids: Aids | None = None) -> None:
        self._checkpoints, self.aids = checkpoints, aids or Aids()
        self.networks = Networks()
        self._made: dict[Any, Plan] = {}

    def given(self, supply: Given, network: Network, key: str, seed: int) -> Plan:
        if not isinstance(supply, AmountsFile):
            return given_plan(supply, network, key, seed)
        name = supply, network.digest, key
        return self._made.get(name) or self._hold(name, given_plan(supply, network, key, seed), network)

    def make(self, choice: Choice, situation: Situation) -> Plan:
        policy, network = choice.policy, situation.network
        if policy.depends_on is None:
            return policy.plan(situation, **choice.options)
        causes = [getattr(situation, name) for name in policy.depends_on(situation.problem)]
        key = "plan-" + fingerprint(
            PROCESS_VERSION,
            network.digest,
            network.exact_centrality,
            situation.problem,
            situation.budget,
            situation.limits,
            policy.name,
            choice.options,
            causes,
        )
        if key in self._made:
            return self._made[key]
        plan = self._recall(key, situation) or self._keep(key, policy.plan(situation, **choice.options))
        return self._hold(key, plan, network)

    def _hold(self, key: Any, plan: Plan, network: Network) -> Plan:
        self._made[key] = plan
        while len(self._made) > max(32, _HELD_AMOUNTS // (1000 + network.nodes + network.edges)):
            del self._made[next(iter(self._made))]
        return plan

    def _recall(self, key: str, situation: Situation) -> Plan | None:
        if (stored := self._checkpoints.get(key)) is None:
            return None
        facts: dict[str, Any] = json.loads(stored["facts"].item())
        offer = Fixed(stored["amounts"]) if "amounts" in stored else Weighted(stored["weights"], situation.budget)
        return Plan(offer, notices=tuple(facts.pop("notices")), **facts)

    def _keep(self, key: str, plan: Plan) -> Plan:
        facts = {field.name: getattr(plan, field.name) for field in fields(plan) if field.name != "offer"}
        if isinstance(plan.offer, Fixed):
            self._checkpoints.put(key, amounts=plan.offer.amounts, facts=json.dumps(facts))
        elif isinstance(plan.offer, Weighted):
            self._checkpoints.put(key, weights=plan.offer.weights, facts=json.dumps(facts))
        return plan
