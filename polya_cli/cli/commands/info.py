"""polya info"""

from typing import Any

import polya_cli
from polya_cli.cli.options import AsJson, Net, with_reading_options
from polya_cli.cli.terminal import print_json, print_paragraph
from polya_cli.errors import arguments

EXAMPLE = "polya info contacts.txt --columns 2,3"


@with_reading_options
def info(net: Net, as_json: AsJson = False, *, reading: dict[str, Any]) -> None:
    """Show how a network file is read."""
    from polya_cli.io.source import Refusal
    from polya_cli.network.build import component_sizes
    from polya_cli.network.spectrum import largest_eigenvalue

    try:
        network = polya_cli.read_network(net, **reading)
    except Refusal as refusal:
        if as_json:
            readings = [
                {"options": arguments(offer.settings), "nodes": offer.nodes, "edges": offer.edges}
                | {"first_tie": offer.first_tie, "description": offer.description}
                for offer in refusal.offers
            ]
            print_json({"error": str(refusal), "readings": readings})
        raise
    sizes = component_sizes(network)
    facts = {
        "format": network.origin.format,
        "nodes": network.nodes,
        "edges": network.edges,
        "components": len(sizes),
        "largest_component": max(sizes),
        "isolated": sizes.count(1),
        "max_degree": int(network.degree.max()),
        "largest_eigenvalue": largest_eigenvalue(network),
        "weighted": network.weighted,
        "directed": network.directed,
        "attributes": list(network.attributes),
        "first_nodes": list(network.labels[:5]),
        "notes": list(network.origin.notes),
        "warnings": list(network.origin.warnings),
        "hash": network.digest,
    }
    if as_json:
        return print_json(facts)
    # The notes, the warnings and the kind of network are on standard error already.
    for name, value in facts.items():
        if name not in ("hash", "notes", "warnings", "weighted", "directed") and value != []:
            text = (
                " | ".join(value) if isinstance(value, list) else f"{value:.6g}" if isinstance(value, float) else value
            )
            print_paragraph(f"{name.replace('_', ' '):<20}{text}")
