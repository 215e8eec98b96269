"""Opens the networks that a spec names, each once."""

from dataclasses import replace

from polya_cli.networks.generators import Generator
from polya_cli.networks.network import Network
from polya_cli.reading.opening import open_network
from polya_cli.spec.experiment import NetworkSource


class Networks:
    def __init__(self) -> None:
        self._opened: dict[NetworkSource, Network] = {}

    def open(self, source: NetworkSource) -> Network:
        if source not in self._opened:
            origin = source.origin
            if isinstance(origin, Generator):
                generated = origin.build()
                origin = replace(generated, origin=replace(generated.origin, stands_in_for=source.dataset))
            self._opened[source] = open_network(
                origin, source.reading, source.largest_component, source.exact_centrality
            )
        return self._opened[source]
