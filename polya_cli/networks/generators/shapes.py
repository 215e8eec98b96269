"""Networks of a fixed shape, on which the seed has no effect."""

from itertools import chain, combinations, pairwise
from typing import Annotated

from pydantic import BeforeValidator

from polya_cli.networks.generators.base import Count, Edges, Generator


class Complete(Generator):
    name, is_random = "complete", False
    nodes: Count

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes * (self.nodes - 1) / 2

    def ties(self) -> Edges:
        return combinations(range(self.nodes), 2)


class Star(Generator):
    """Node 0 is the hub, and counts among the `nodes`."""

    name, is_random = "star", False
    nodes: Count

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes - 1

    def ties(self) -> Edges:
        return ((0, leaf) for leaf in range(1, self.nodes))


class Path(Generator):
    name, is_random = "path", False
    nodes: Count

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes - 1

    def ties(self) -> Edges:
        return pairwise(range(self.nodes))


class Cycle(Generator):
    name, is_random = "cycle", False
    nodes: Count

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes

    def fault(self) -> str | None:
        return "a cycle needs 3 nodes or more" if self.nodes < 3 else None

    def ties(self) -> Edges:
        return pairwise(chain(range(self.nodes), [0]))


class Grid(Generator):
    """Nodes are numbered row by row. The sides do not wrap round."""

    name, is_random = "grid", False
    rows: Count
    # A spec keeps what stands under `columns` as text, since for a file that holds names.
    columns: Annotated[Count, BeforeValidator(lambda value: int(value) if str(value).isdecimal() else value)]

    def size(self) -> tuple[int, float]:
        return self.rows * self.columns, 2 * self.rows * self.columns - self.rows - self.columns

    def ties(self) -> Edges:
        nodes = self.rows * self.columns
        across = ((node - 1, node) for node in range(nodes) if node % self.columns)
        return chain(across, ((node - self.columns, node) for node in range(self.columns, nodes)))
