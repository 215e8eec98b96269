"""Where an experiment's network comes from, and how it is read."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from polya_cli.networks.generators import Generator
from polya_cli.networks.network import Network
from polya_cli.reading.options import ReadOptions
from polya_cli.spec.plain import without_none

# A network that has no file of its own is kept in the result folder, under this name.
KEPT_NETWORK = "kept_network.json"
STANDARD_INPUT = "-"


@dataclass(frozen=True)
class NetworkSource:
    origin: Path | str | Generator | Network
    # If set, `origin` is this data set's file, or the generator that stands in for it.
    dataset: str | None
    reading: ReadOptions
    largest_component: bool
    exact_centrality: bool

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.origin, Network) or self.origin == STANDARD_INPUT

    @property
    def has_no_file(self) -> bool:
        return self.origin.name == KEPT_NETWORK if isinstance(self.origin, Path) else self.is_in_memory

    def written(self) -> dict[str, Any]:
        reading = {
            key: list(value) if isinstance(value, tuple) else str(value) if isinstance(value, Path) else value
            for key, value in without_none(asdict(self.reading)).items()
        }
        switches = {"largest_component": self.largest_component, "exact_centrality": self.exact_centrality}
        if self.has_no_file:
            # The kept copy says all else of itself.
            return {"file": KEPT_NETWORK} | without_none({"missing_ties": self.reading.missing_ties}) | switches
        if isinstance(self.origin, Generator):
            generator = {"generator": self.origin.name} | without_none(self.origin.model_dump(mode="json"))
            stand_in = {"dataset": self.dataset, "stand_in": generator, "use_stand_in": True}
            return (stand_in if self.dataset else generator) | reading | switches
        return ({"dataset": self.dataset} if self.dataset else {"file": str(self.origin)}) | reading | switches
