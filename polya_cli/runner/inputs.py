"""The inputs that a spec names, made into arrays: its networks, its amounts, and each replicate's seeds."""

from dataclasses import replace

import numpy as np

from polya_cli.errors import InputError
from polya_cli.io.amounts import node_finder, read_amounts
from polya_cli.io.opening import whole_network
from polya_cli.model.offers import Fixed
from polya_cli.model.process import COLOURS
from polya_cli.network.build import with_missing_ties
from polya_cli.network.generators import Generator
from polya_cli.network.network import Network, column_amounts
from polya_cli.simulation.plan import Plan
from polya_cli.spec.fields import amount
from polya_cli.spec.schema import (
    Amounts,
    AmountsFile,
    Between,
    Column,
    Experiment,
    GivenAmounts,
    InOrder,
    NetworkSource,
)
from polya_cli.utils.arrays import Floats
from polya_cli.utils.hashing import fingerprint
from polya_cli.utils.text import counted, left_out

# Networks that can be made again are let go, oldest first, beyond this many nodes and edges, or networks.
_KEPT_SIZE, _KEPT_COUNT = 5_000_000, 200


class Networks:
    """Opens the networks that a spec names, each once. Telling the user of them is left to the caller."""

    def __init__(self) -> None:
        self._read: dict[NetworkSource, Network] = {}
        self._drawn: dict[tuple[NetworkSource, int], Network] = {}

    def open(self, source: NetworkSource, seed: int = 1) -> Network:
        """`seed` decides which edges go missing."""
        if not source.reading.missing_ties:
            return self.whole(source)
        key = source, seed
        return self._drawn.get(key) or self._keep(
            key, with_missing_ties(self.whole(source), source.reading.missing_ties, seed)
        )

    def whole(self, source: NetworkSource) -> Network:
        """Before any edges go missing."""
        source = replace(source, reading=replace(source.reading, missing_ties=None))
        if isinstance(source.origin, Generator):
            return self._drawn.get((source, 0)) or self._keep((source, 0), _generated(source, source.origin))
        if source.is_in_memory and source.reading.self_weight is not None:
            # Standard input can be read but once, whatever self weight a policy assumes.
            plain = self.whole(replace(source, reading=replace(source.reading, self_weight=None)))
            return self._read.setdefault(source, replace(plain, self_weight=float(source.reading.self_weight)))
        if source not in self._read:
            self._read[source] = _opened(source, source.origin)
        return self._read[source]

    def _keep(self, key: tuple[NetworkSource, int], network: Network) -> Network:
        self._drawn[key] = network
        while len(self._drawn) > (_KEPT_COUNT if self._drawn_size() < _KEPT_SIZE else 2):
            del self._drawn[next(iter(self._drawn))]
        return network

    def _drawn_size(self) -> int:
        return sum(network.nodes + network.edges for network in self._drawn.values())


def _generated(source: NetworkSource, generator: Generator) -> Network:
    network = generator.build()
    return _opened(source, replace(network, origin=replace(network.origin, stands_in_for=source.dataset)))


def _opened(source: NetworkSource, origin: object) -> Network:
    return whole_network(origin, source.reading, source.largest_component, source.exact_centrality)


def given_plan(given: GivenAmounts, network: Network, key: str, seed: int) -> Plan:
    """Return amounts that the spec gives outright, at `key` such as `initial.red`, as one number for each node."""
    match given:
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
    return Plan(Fixed(_by_label(given, network, key)))


def _in_range(amounts: Floats, place: str) -> Floats:
    try:
        amount(float(amounts.max()))
        amount(float(amounts[amounts > 0].min(initial=1.0)))
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return amounts


def _by_label(given: Amounts, network: Network, key: str) -> Floats:
    amounts, named = np.full(network.nodes, float(given.others)), set()
    find = node_finder(network) if given.nodes else lambda label: None
    for label, balls in given.nodes.items():
        node = find(label)
        if node is None or node in named:
            fault = f"{network.origin.name} has no node '{label}'" if node is None else f"'{label}' is named twice"
            raise InputError(f"{key}.nodes: {fault}. Correct the name, or remove it.")
        named.add(node)
        amounts[node] = balls
    return amounts


def replicate_of(experiment: Experiment, replicate: int) -> Experiment:
    """Replicate 0 is the experiment as it is written."""
    if replicate == 0:
        return experiment
    source, seed = experiment.network, _derived("replicate", experiment.seed, replicate)
    if isinstance(source.origin, Generator) and source.origin.is_random:
        drawn = source.origin.model_copy(update={"seed": _derived("network", source.origin.seed, seed)})
        source = replace(source, origin=drawn)
    assumed = {place: replicate_of(believed, replicate) for place, believed in experiment.assumed.items()}
    return replace(experiment, network=source, seed=seed, assumed=assumed)


def _derived(*purpose: object) -> int:
    return int(fingerprint(*purpose), 16) >> 65
