"""Amounts that a spec gives outright, as one number for each node."""

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.basics.wording import counted, left_out
from polya_cli.model.offers import Fixed
from polya_cli.model.process import COLOURS
from polya_cli.networks.attributes import column_amounts
from polya_cli.networks.network import Network
from polya_cli.policies.situation import Plan
from polya_cli.reading.amounts import node_finder, read_amounts
from polya_cli.spec.amounts import Amounts, AmountsFile, Between, Column, Given, InOrder
from polya_cli.spec.checks.fields import amount


def given_plan(supply: Given, network: Network, key: str, seed: int) -> Plan:
    """`key` is where the spec gives it, such as `initial.red`."""
    match supply:
        case AmountsFile(file, encoding, header):
            colour = next((colour for colour in COLOURS if key.endswith(colour)), None)
            amounts, missing = read_amounts(file, network, encoding, header, colour=colour)
            return Plan(Fixed(_in_range(amounts, file.name)), notices=left_out(file.name, missing))
        case Column(column, times):
            try:
                amounts, missing = column_amounts(network, column)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            return Plan(Fixed(_in_range(amounts * times, key)), notices=left_out(f"The column '{column}'", missing))
        case Between(low, high):
            # Raw bits, which no release of numpy may change. Each key has a stream of its own.
            bits = np.random.PCG64([seed, int(fingerprint(key), 16)]).random_raw(network.nodes)
            return Plan(Fixed(low + (high - low) * (((bits >> np.uint64(12)) + 0.5) * 2.0**-52)))
        case InOrder(listed):
            if len(listed) != network.nodes:
                raise InputError(
                    f"{key}: this has {counted(len(listed), 'amount')}, and {network.origin.name} has "
                    f"{counted(network.nodes, 'node')}. Give one for each, in the labels' order, or name the nodes."
                )
            return Plan(Fixed(np.array(listed, float)))
    return Plan(Fixed(_by_label(supply, network, key)))


def _in_range(amounts: Floats, place: str) -> Floats:
    try:
        amount(float(amounts.max()))
        amount(float(amounts[amounts > 0].min(initial=1.0)))
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return amounts


def _by_label(supply: Amounts, network: Network, key: str) -> Floats:
    amounts, named = np.full(network.nodes, float(supply.others)), set()
    find = node_finder(network) if supply.nodes else lambda label: None
    for label, balls in supply.nodes.items():
        node = find(label)
        if node is None or node in named:
            fault = f"{network.origin.name} has no node '{label}'" if node is None else f"'{label}' is named twice"
            raise InputError(f"{key}.nodes: {fault}. Correct the name, or remove it.")
        named.add(node)
        amounts[node] = balls
    return amounts
