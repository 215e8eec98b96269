"""Finds a policy by name, among the built-in ones and the users'."""

from polya_cli.basics.errors import InputError, suggestion
from polya_cli.policies import heuristics  # noqa: F401 (they register themselves)
from polya_cli.policies.optimising import equilibrium, gradient, horizon  # noqa: F401
from polya_cli.policies.registry import POLICIES, Policy, canonical
from polya_cli.policies.tuned import policy as tuned  # noqa: F401
from polya_cli.policies.users.plugins import load_entry_points

# What pictures compare the best policy with.
BASELINE = "uniform"


def all_policies() -> list[Policy]:
    load_entry_points()
    return list(POLICIES.values())


def find_policy(name: str) -> Policy:
    wanted = canonical(name)
    if wanted not in POLICIES:
        load_entry_points()
    if wanted not in POLICIES:
        raise InputError(
            f"there is no policy '{name}'. {suggestion(wanted, POLICIES)} A policy of your own needs --plugin FILE"
        )
    return POLICIES[wanted]
