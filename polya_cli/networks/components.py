"""Connected components: keeping the largest, and telling the user what was read."""

from dataclasses import replace

import numpy as np

from polya_cli.basics.wording import counted, stand_in_line
from polya_cli.networks.network import Network
from polya_cli.networks.structure import edge_ends


def component_sizes(network: Network) -> list[int]:
    return np.bincount(network.component).tolist()


def largest_component(network: Network) -> Network:
    """Of several that are equally large, the one that holds the earliest node."""
    from polya_cli.networks.build import build_network

    inside = network.component == np.bincount(network.component).argmax()
    kept = np.flatnonzero(inside)
    if len(kept) == network.nodes:
        return network
    sources, targets = (np.searchsorted(kept, end[inside[end]]) for end in edge_ends(network))
    note = f"{counted(network.nodes - len(kept), 'node')} outside the largest component dropped"
    origin = replace(network.origin, notes=(*network.origin.notes, note))
    # Built anew, because the labels that remain may be all integers, which changes their order.
    return build_network([network.labels[node] for node in kept], sources, targets, origin)


def reading_line(network: Network) -> str:
    origin = network.origin
    source = f"Generated {origin.name}" if origin.format == "generated" else f"Read {origin.name} ({origin.format})"
    facts = [f"{counted(network.nodes, 'node')}, {counted(network.edges, 'edge')}", *origin.notes]
    return f"{source}: {'; '.join(facts)}."


def network_notices(network: Network) -> list[str]:
    notices = []
    if name := network.origin.stands_in_for:
        notices.append(stand_in_line(name))
    sizes = component_sizes(network)
    if len(sizes) > 1:
        notices.append(
            f"The network has {len(sizes):,} components, and all are used. To keep only the largest "
            f"({counted(max(sizes), 'node')}), set largest_component: true or pass --largest-component."
        )
    return notices
