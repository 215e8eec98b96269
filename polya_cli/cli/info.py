"""polya info"""

from typing import Any

import polya_cli
from polya_cli.cli.options import AsJson, Net, with_reading_options
from polya_cli.cli.terminal import print_json, print_paragraph

EXAMPLE = "polya info contacts.txt --columns 2,3"


@with_reading_options
def info(net: Net, as_json: AsJson = False, *, reading: dict[str, Any]) -> None:
    """Show how a network file is read."""
    from polya_cli.networks.components import component_sizes

    network = polya_cli.read_network(net, **reading)
    sizes = component_sizes(network)
    facts = {
        "format": network.origin.format,
        "nodes": network.nodes,
        "edges": network.edges,
        "components": len(sizes),
        "largest_component": max(sizes),
        "isolated": sizes.count(1),
        "max_degree": int(network.degree.max()),
        "first_nodes": list(network.labels[:5]),
        "notes": list(network.origin.notes),
        "hash": network.digest,
    }
    if as_json:
        return print_json(facts)
    for name, value in facts.items():
        if name not in ("hash", "notes"):
            print_paragraph(f"{name.replace('_', ' '):<18}{' | '.join(value) if isinstance(value, list) else value}")
