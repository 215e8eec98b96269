"""Generated networks. Each class is a generator's parameters, as a spec gives them."""

from polya_cli.networks.generators.base import Generator as Generator
from polya_cli.networks.generators.seeded import BarabasiAlbert as BarabasiAlbert
from polya_cli.networks.generators.seeded import ErdosRenyi, WattsStrogatz
from polya_cli.networks.generators.seeded import PostsAndUsers as PostsAndUsers

GENERATORS = {kind.name: kind for kind in (BarabasiAlbert, ErdosRenyi, WattsStrogatz, PostsAndUsers)}
