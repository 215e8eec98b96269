"""Compares offers on shared trials, and takes more only while the answer is in doubt."""

from collections.abc import Iterator, Mapping

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.model.offers import Offer
from polya_cli.policies.tuned.arena import Arena, lead

# In paired standard errors: a lead that ends a contest early.
_CLEAR = 3.0


def _doublings(first_trial: int, fewest: int, most: int) -> Iterator[range]:
    done = 0
    while done < max(fewest, most):
        count = min(done, most - done) or fewest
        yield range(first_trial + done, first_trial + done + count)
        done += count


def race(arena: Arena, offers: Mapping[str, Offer], first_trial: int, most: int) -> list[str]:
    """The names, best first. An offer that is clearly behind drops out."""
    rates = {name: np.zeros(0) for name in offers}
    running, out = list(offers), list[str]()
    for trials in _doublings(first_trial, 2 * LANES, most):
        if len(running) == 1:
            break
        for name in running:
            arena.report(f"trying {name}")
            rates[name] = np.append(rates[name], arena.rates(offers[name], trials))
        running.sort(key=lambda name: rates[name].mean())
        behind = [name for name in running if lead(rates[running[0]], rates[name]) > _CLEAR]
        running, out = [name for name in running if name not in behind], behind + out
    return running + out


def unseats(
    arena: Arena, challenger: Offer, holder: Offer, first_trial: int, most: int, margin: float, costly: bool = False
) -> bool:
    """Whether the challenger leads by `margin` paired standard errors. A costly one is out as soon as it trails."""
    rates = np.zeros((2, 0))
    for trials in _doublings(first_trial, LANES if costly else 4 * LANES, most):
        arena.report(f"checking on {trials.stop - first_trial:,} fresh trials")
        rates = np.hstack([rates, [arena.rates(offer, trials) for offer in (challenger, holder)]])
        ahead = lead(*rates)
        if ahead <= (0 if costly else -_CLEAR) or (ahead > _CLEAR and rates.shape[1] >= 4 * LANES):
            break
    return ahead > margin
