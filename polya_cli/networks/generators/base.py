"""What every generator has: a seed, a size that is checked before any work, and ties."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from polya_cli.networks.build import build_network
from polya_cli.networks.network import Network
from polya_cli.networks.structure import Origin

# networkx needs about 300 bytes for each edge while it generates.
MAX_NODES, MAX_EDGES = 10_000_000, 30_000_000

Count = Annotated[int, Field(ge=1, le=MAX_NODES)]
Probability = Annotated[float, Field(ge=0, le=1)]
Edges = Iterable[tuple[int, int]]


class Generator(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)
    name: ClassVar[str]
    # Whether another seed gives another network.
    is_random: ClassVar[bool] = True

    seed: Annotated[int, Field(ge=0)] = 1

    def size(self) -> tuple[int, float]:
        """The nodes, and about how many edges."""
        raise NotImplementedError

    def fault(self) -> str | None:
        """Why the parameters do not fit together, if they do not."""
        return None

    def ties(self) -> Edges:
        raise NotImplementedError

    @model_validator(mode="after")
    def _check(self) -> Self:
        if fault := self.fault():
            raise ValueError(fault)
        for count, most, what in zip(self.size(), (MAX_NODES, MAX_EDGES), ("nodes", "edges"), strict=True):
            if count > most:
                raise ValueError(f"this would make over {most:,} {what}. Ask for a smaller network")
        return self

    def build(self) -> Network:
        ends = np.fromiter(self.ties(), dtype=(np.int64, 2)).reshape(-1, 2)
        labels = np.arange(self.size()[0])
        return build_network(labels, ends[:, 0], ends[:, 1], Origin(self.name, "generated"))
