"""Turns a doubt into a refusal whose advice has been tried."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from polya_cli.errors import InputError
from polya_cli.io.containers.doubt import Candidate, Doubt, Offer, Refusal
from polya_cli.io.containers.source import Source, shown
from polya_cli.io.ties.listing import Ties
from polya_cli.network.network import Network
from polya_cli.utils.text import counted

Reader = Callable[[Source], tuple[Network, Ties]]

_MOST_OFFERS = 6
_MOST_TRIES = 16
# Trying a large file again and again would keep its owner waiting.
_LARGE_BYTES = 20_000_000
_MOST_TRIES_IF_LARGE = 3


def refusal(file: Source, doubt: Doubt, read: Reader) -> Refusal:
    """`file` is as it was opened."""
    tries = islice(
        _tried(file, doubt.candidates, read, Candidate({}, "")),
        _MOST_TRIES_IF_LARGE if len(file.data) > _LARGE_BYTES else _MOST_TRIES,
    )
    distinct: dict[str, Offer] = {}
    for digest, offer in filter(None, tries):
        distinct.setdefault(digest, offer)
        if len(distinct) == _MOST_OFFERS:
            break
    offers = list(distinct.values())
    if not offers:
        return Refusal(str(doubt.fault() or doubt))
    lines = [
        str(doubt),
        "These options read it, the likeliest first:" if offers[1:] else "This reads it, if it is what you mean:",
    ]
    for offer in offers:
        first = f", the first tie {' to '.join(map(shown, offer.first_tie))}" if offer.first_tie else ""
        lines += [
            f"  {file.dialect(offer.settings)}",
            f"      {counted(offer.nodes, 'node')}, {counted(offer.edges, 'edge')}{first}: {offer.description}",
        ]
    return Refusal("\n".join(lines), offers)


def _tried(
    file: Source, candidates: Sequence[Candidate], read: Reader, outer: Candidate
) -> Iterator[tuple[str, Offer] | None]:
    """For each try: the digest of the network and the offer, or None if it did not work."""
    for candidate in candidates:
        settings = {**outer.settings, **candidate.settings}
        description = ", as ".join(filter(None, [outer.description, candidate.description]))
        if settings == outer.settings:
            continue
        try:
            network, ties = read(file.afresh(replace(file.options, **settings)))
        except Doubt as further:
            yield None
            # A sheet or a variable, once chosen, may itself be in doubt.
            if settings.keys() <= {"sheet", "node_table", "variable"}:
                yield from _tried(file, further.candidates[:2], read, Candidate(settings, description))
        except InputError:
            yield None
        else:
            between = ties.sources != ties.targets
            first_tie = ties.ends(int(between.argmax())) if between.any() else None
            yield (
                (network.digest, Offer(settings, description, network.nodes, network.edges, first_tie))
                if network.edges
                else None
            )
