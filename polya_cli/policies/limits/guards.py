"""Nodes that must get something, because a super urn would be empty without them."""

import heapq

import numpy as np

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import counted
from polya_cli.policies.situation import Limits, Situation


def choose_guards(situation: Situation, limits: Limits, cap: Floats, amounts: Floats) -> Mask:
    """A few nodes that between them reach every super urn that has none of the rival's balls. It is a greedy cover."""
    guards = np.zeros(len(cap), np.bool_)
    empty = situation.graph.super_urns(situation.rival_initial) <= 0
    if situation.problem != "init" or not empty.any():
        return guards
    unopposed, reach = int(empty.sum()), (situation.graph.matrix > 0).tocsc()
    # Where sites are not scarce, a node that is to get a ball anyway costs nothing.
    costly = (amounts < 1) | (limits.sites is not None)

    def entry(node: int) -> tuple[bool, int, float, int]:
        reached = reach.indices[reach.indptr[node] : reach.indptr[node + 1]]
        return bool(costly[node]), -int(empty[reached].sum()), -float(amounts[node]), node

    queue = sorted(entry(node) for node in np.flatnonzero(cap > 0).tolist())
    while queue:
        stale = heapq.heappop(queue)
        fresh = _, gain, _, node = entry(stale[-1])
        if gain and fresh == stale:
            guards[node] = True
            empty[reach.indices[reach.indptr[node] : reach.indptr[node + 1]]] = False
        elif gain:
            heapq.heappush(queue, fresh)
    needed = int(guards.sum())
    if needed > min(limits.sites or needed, situation.budget if limits.whole else needed):
        scarce = (
            counted(limits.sites, "site") if limits.sites and limits.sites < needed else "whole balls of its budget"
        )
        raise InputError(
            f"Red has no balls in {counted(unopposed, 'super urn')}, and none may start empty. The fewest nodes found "
            f"from which black reaches them all are {needed:,}, which is more than the {scarce}. "
            "Loosen the limits, or let red start with some balls at every node."
        )
    return guards
