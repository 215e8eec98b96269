"""Generated networks. Each class is a generator's parameters, as a spec gives them."""

from polya_cli.networks.generators.base import Generator
from polya_cli.networks.generators.blocks import StochasticBlock
from polya_cli.networks.generators.seeded import BarabasiAlbert, ErdosRenyi, PostsAndUsers, WattsStrogatz
from polya_cli.networks.generators.shapes import Complete, Cycle, Grid, Path, Star

__all__ = ["GENERATORS", "BarabasiAlbert", "Generator", "PostsAndUsers"]

_RANDOM = (BarabasiAlbert, ErdosRenyi, WattsStrogatz, PostsAndUsers, StochasticBlock)
GENERATORS: dict[str, type[Generator]] = {kind.name: kind for kind in (*_RANDOM, Complete, Star, Path, Cycle, Grid)}
