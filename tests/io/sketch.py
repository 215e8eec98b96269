"""A network in a few characters, for comparing."""


def sketch(network):
    """Its edges as `a-b`, and its isolated nodes on their own, in the network's order."""
    parts = []
    for node, label in enumerate(network.labels):
        others = network.indices[network.indptr[node] : network.indptr[node + 1]]
        parts += [f"{label}-{network.labels[other]}" for other in others if other > node]
        parts += [label] * (len(others) == 0)
    return " ".join(parts)
