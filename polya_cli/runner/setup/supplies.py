"""Amounts that a spec gives outright, as one number for each node."""

import numpy as np

from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import left_out
from polya_cli.model.offers import Fixed
from polya_cli.networks.network import Network
from polya_cli.policies.situation import Plan
from polya_cli.reading.amounts import node_finder, read_amounts
from polya_cli.spec.experiment import Amounts, AmountsFile
from polya_cli.spec.fields import amount


def given_plan(supply: Amounts | AmountsFile, network: Network, key: str) -> Plan:
    """`key` is where the spec gives it."""
    if isinstance(supply, AmountsFile):
        amounts, missing = read_amounts(supply.file, network, supply.encoding, supply.header)
        try:
            amount(float(amounts.max()))
            amount(float(amounts[amounts > 0].min(initial=1.0)))
        except ValueError as error:
            raise InputError(f"{supply.file.name}: {error}.") from None
        return Plan(Fixed(amounts), notices=left_out(supply.file.name, missing))
    amounts, named = np.full(network.nodes, float(supply.others)), set()
    find = node_finder(network) if supply.nodes else lambda label: None
    for label, balls in supply.nodes.items():
        node = find(label)
        if node is None or node in named:
            fault = f"{network.origin.name} has no node '{label}'" if node is None else f"'{label}' is named twice"
            raise InputError(f"{key}.nodes: {fault}. Correct the name, or remove it.")
        named.add(node)
        amounts[node] = balls
    return Plan(Fixed(amounts))
