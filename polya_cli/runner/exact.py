"""Exact curves, for the processes that have one."""

from typing import NamedTuple

from polya_cli.basics.arrays import Floats
from polya_cli.model.expectation import Expectation
from polya_cli.model.process import Process
from polya_cli.networks.network import Network, graph_of


class Exact(NamedTuple):
    rates: Floats
    # Each node's, after the last step.
    exposure: Floats


def exact_curve(network: Network, process: Process) -> Exact | None:
    if (delta := process.equal_delta) is None:
        return None
    return Exact(*Expectation(graph_of(network), process.initial, (delta, delta), process.window).curve(process.steps))
