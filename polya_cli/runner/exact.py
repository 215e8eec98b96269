"""Curves that need no trials: exact ones, mean-field ones, and the SIS epidemic's."""

from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.model.expectation import Expectation
from polya_cli.model.offers import Fixed
from polya_cli.model.process import Process
from polya_cli.model.sis import sis_curve
from polya_cli.networks.network import Network, graph_of
from polya_cli.spec.experiment import Sis

# Where the urns are drawn for each trial, the SIS curve is the mean over this many trials' starts.
_SIS_STARTS = 32


class Exact(NamedTuple):
    rates: Floats
    # Each node's, after the last step.
    exposure: Floats


class Predictions(NamedTuple):
    exact: Exact | None
    # Only where the offers are fixed and there is no exact curve.
    mean_field: Floats | None
    sis: Floats | None


def exact_curve(network: Network, process: Process) -> Exact | None:
    return None if process.equal_delta is None else _recursion(network, process)


def predictions(network: Network, process: Process, sis: Sis | None) -> Predictions:
    recursion, epidemic = _recursion(network, process), None
    if sis:
        starts = [process.of_trial(trial) for trial in range(_SIS_STARTS if any(process.fillings) else 1)]
        epidemic = np.mean([_sis(network, start, sis) for start in starts], axis=0)
    if process.equal_delta is None:
        return Predictions(None, recursion and recursion.rates, epidemic)
    return Predictions(recursion, None, epidemic)


def _sis(network: Network, process: Process, sis: Sis) -> Floats:
    red, black = map(graph_of(network).super_urns, process.initial)
    return sis_curve(network.influence, red / (red + black), sis.beta, sis.recovery, process.steps)


def _recursion(network: Network, process: Process) -> Exact | None:
    red, black = process.offers
    if any(process.fillings) or not (isinstance(red, Fixed) and isinstance(black, Fixed)):
        return None
    offers = red.amounts, black.amounts
    expectation = Expectation(graph_of(network), process.initial, offers, process.window, process.schedule)
    return Exact(*expectation.curve(process.steps))
