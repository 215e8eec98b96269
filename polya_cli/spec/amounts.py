"""The forms in which a spec gives an amount for each node outright."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from polya_cli.spec.plain import without_none


@dataclass(frozen=True)
class Amounts:
    """An amount for each named node, and one for all the others."""

    nodes: dict[str, float]
    others: float

    def written(self) -> float | dict[str, Any]:
        return {"nodes": self.nodes, "others": self.others} if self.nodes else self.others


@dataclass(frozen=True)
class AmountsFile:
    file: Path
    encoding: str | None
    header: bool | None

    def written(self) -> dict[str, Any]:
        return without_none(asdict(self)) | {"file": str(self.file)}


@dataclass(frozen=True)
class InOrder:
    """One amount for each node, in the order of the network's labels."""

    amounts: tuple[float, ...]

    def written(self) -> list[float]:
        return list(self.amounts)


@dataclass(frozen=True)
class Column:
    """An attribute of the nodes, scaled."""

    column: str
    times: float

    def written(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Between:
    """Drawn evenly, for each node."""

    low: float
    high: float

    def written(self) -> dict[str, Any]:
        return {"between": [self.low, self.high]}


Given = Amounts | AmountsFile | InOrder | Column | Between
