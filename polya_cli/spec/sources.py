"""Opens the networks that a spec names, each once."""

from dataclasses import replace

from polya_cli.io.opening import whole_network
from polya_cli.io.options import ReadOptions
from polya_cli.network.build import network_sequence, with_missing_ties
from polya_cli.network.generators import Generator
from polya_cli.network.network import Network
from polya_cli.spec.schema import NetworkSource

# Networks that can be made again are let go, oldest first, beyond this many nodes and edges, or networks.
_KEPT_SIZE, _KEPT_COUNT = 5_000_000, 200


class Networks:
    """A cache of networks. Telling the user of them is left to the caller."""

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
    if isinstance(origin, tuple):
        # The options that concern the nodes apply to the whole sequence, and the others to each of its files.
        each = replace(source.reading, self_weight=None, node_table=None)
        read = {one: whole_network(one, each, False, False) for one in dict.fromkeys(origin)}
        whole = ReadOptions(self_weight=source.reading.self_weight, node_table=source.reading.node_table)
        origin, source = network_sequence([read[one] for one in origin]), replace(source, reading=whole)
    return whole_network(origin, source.reading, source.largest_component, source.exact_centrality)
