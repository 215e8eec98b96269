"""From a file, a data set's name or an object in memory to a Network, with a line that says what was read."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.networks.components import largest_component, network_notices, reading_line
from polya_cli.networks.network import Network
from polya_cli.reading import datasets
from polya_cli.reading.files import read_file
from polya_cli.reading.options import ReadOptions

log = logging.getLogger(__name__)


def open_network(source: Any, options: ReadOptions, only_largest: bool, exact_centrality: bool) -> Network:
    if isinstance(source, str) and source in datasets.DATASETS and not Path(source).is_file():
        name, source = source, datasets.find(source)
        if source is None:
            raise datasets.absent(name)
    if isinstance(source, Network):
        if options.min_weight is not None:
            raise InputError("A Network keeps no weights. Give min_weight when the file or graph is first read.")
        network = source
    elif isinstance(source, str | Path):
        network = read_file(source, options)
    else:
        from polya_cli.reading.objects import from_object

        network = from_object(source, options.min_weight)
    if only_largest:
        network = largest_component(network)
    if exact_centrality and not network.exact_centrality:
        network = replace(network, exact_centrality=True)
    log.info(reading_line(network))
    for notice in network_notices(network):
        log.warning(notice)
    return network
