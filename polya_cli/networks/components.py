"""Connected components: keeping the largest, and telling the user what was read."""

from dataclasses import replace

import numpy as np

from polya_cli.basics.advice import Dialect, as_keys
from polya_cli.basics.wording import counted, stand_in_line
from polya_cli.networks.build import rebuilt
from polya_cli.networks.network import Network


def component_sizes(network: Network) -> list[int]:
    return np.bincount(network.component).tolist()


def largest_component(network: Network) -> Network:
    """Of several that are equally large, the one that holds the earliest node."""
    kept = np.flatnonzero(network.component == np.bincount(network.component).argmax())
    if len(kept) == network.nodes:
        return network
    attributes = {name: values[kept] for name, values in network.attributes.items()}
    note = f"{counted(network.nodes - len(kept), 'node')} outside the largest component dropped"
    noted = replace(network, origin=replace(network.origin, notes=(*network.origin.notes, note)))
    return rebuilt(noted, [network.labels[node] for node in kept], kept, attributes)


def reading_line(network: Network) -> str:
    origin = network.origin
    source = f"Generated {origin.name}" if origin.format == "generated" else f"Read {origin.name} ({origin.format})"
    kinds = ["weighted"] * network.weighted + ["directed"] * network.directed
    kinds += [f"self weight {network.self_weight:g}"] * (network.self_weight != 1)
    facts = [", ".join([counted(network.nodes, "node"), counted(network.edges, "edge"), *kinds]), *origin.notes]
    return f"{source}: {'; '.join(facts)}."


def network_notices(network: Network, dialect: Dialect = as_keys) -> list[str]:
    notices = list(network.origin.warnings)
    if name := network.origin.stands_in_for:
        notices.append(stand_in_line(name))
    sizes = component_sizes(network)
    if len(sizes) > 1:
        largest = {"largest_component": True}
        in_a_spec = "" if dialect is as_keys else f" ({as_keys(largest)} in a spec)"
        notices.append(
            f"The network has {len(sizes):,} components, and all are used. To keep only the largest "
            f"({counted(max(sizes), 'node')}), use {dialect(largest)}{in_a_spec}."
        )
    return notices
