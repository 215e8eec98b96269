"""Asks policies for their plans, and reads files of amounts, once for all the cases that share one."""

import json
from dataclasses import fields
from typing import Any

from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.model.process import PROCESS_VERSION
from polya_cli.networks.network import Network
from polya_cli.policies.situation import Plan, Situation
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.setup.supplies import given_plan
from polya_cli.spec.experiment import Amounts, AmountsFile, Choice


class Plans:
    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints
        self._made: dict[str, Plan] = {}
        self._read: dict[tuple[AmountsFile, Network], Plan] = {}

    def given(self, supply: Amounts | AmountsFile, network: Network, key: str) -> Plan:
        if isinstance(supply, Amounts):
            return given_plan(supply, network, key)
        if (supply, network) not in self._read:
            self._read[supply, network] = given_plan(supply, network, key)
        return self._read[supply, network]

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
            policy.name,
            choice.options,
            causes,
        )
        if key not in self._made:
            self._made[key] = self._recall(key, situation) or self._keep(key, policy.plan(situation, **choice.options))
        return self._made[key]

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
