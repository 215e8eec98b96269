"""What speaks for two columns as the ends of each tie."""

from polya_cli.io.readings.evidence import Clue
from polya_cli.io.readings.lists.columns import Pair
from polya_cli.io.tables.headers import HINTED, KNOWN, SURE, is_named

# More columns of whole numbers than this, and nothing else, are more like a matrix than a list.
_WIDEST_NUMBERED_LIST = 4


def _is_outranked(pair: Pair) -> bool:
    """Ids beat labels that repeat."""
    rivals = [rival for rival in pair.columns.pairs if rival.naming == pair.naming > 0 and rival.is_usable]
    return pair in rivals and pair is not max(rivals, key=lambda rival: (rival.overlap > 0, rival.nodes))


def _repeats_another(pair: Pair) -> bool:
    """As codes beside names do. The first two columns are preferred, and then names."""
    if pair.naming or not pair.overlap or not pair.is_usable:
        return False
    cells = pair.one.ids + pair.other.ids
    twins = [
        rival
        for rival in pair.columns.pairs
        if rival.is_usable and not rival.naming and (rival is pair or {*rival.places}.isdisjoint(pair.places))
        if rival.nodes == pair.nodes
        and len(set(zip(cells, rival.one.ids + rival.other.ids, strict=True)) - {("", "")}) == pair.nodes
    ]
    return pair is not max(twins, key=lambda twin: (twin.is_first, twin.one.kind == "word"), default=pair)


def _may_be_a_span(pair: Pair) -> bool:
    one, other = pair.one, pair.other
    if not (is_named(one.name, "from|start") and one.integers and other.integers):
        return False
    apart = [rival for rival in pair.columns.pairs if rival.is_usable and {*rival.places}.isdisjoint(pair.places)]
    likely = any(rival.naming or max(rival.places) < one.at for rival in apart)
    return likely and all(start <= end for start, end in zip(one.integers, other.integers, strict=True))


def _are_alone_of_their_kind(pair: Pair) -> bool:
    kind = pair.one.kind
    alone = pair.other.kind == kind and all(column.kind != kind for column in pair.rest)
    return bool(pair.rest and alone and (kind == "word" or pair.overlap))


def _has_few_values(pair: Pair) -> bool:
    """As a grade or a class has, beside ids."""
    first = pair.columns.first
    most = next((len(column.values) for column in (first.other, first.one) if not column.is_key), 0)
    late = [column for column in (pair.one, pair.other) if column.at not in first.places]
    return not pair.naming and any(
        column.is_flag or len(column.values) == 1 or 4 * len(column.values) + 4 < most for column in late
    )


def _numbers_part(pair: Pair) -> bool:
    low, high = sorted(pair.places)
    return not pair.naming and any(
        low < column.at < high and column.kind == pair.one.kind == "whole" for column in pair.rest
    )


def _rivals_the_first(pair: Pair) -> bool:
    """Whether these could be ends at all, where the first two columns are: nobody meets themselves."""
    every_pair = pair.overlap == 1 and len(pair.one.cells) == pair.nodes**2
    unlike_ids = _has_few_values(pair) or _numbers_the_rows(pair) or _repeats_another(pair)
    return pair.is_usable and not pair.is_first and (pair.loops <= 0.02 or every_pair) and not unlike_ids


def _numbers_the_rows(pair: Pair) -> bool:
    return (
        not (pair.is_first or pair.naming)
        and len(pair.one.cells) > 8
        and (pair.one.counts_rows or pair.other.counts_rows)
    )


def _shares_more(pair: Pair) -> bool:
    first, rows = pair.columns.first, len(pair.one.cells)
    if not _rivals_the_first(pair) or not pair.overlap:
        return False
    left_out = [column for column in (first.one, first.other) if column.at not in pair.places]
    on_a_scale = any(column.is_small and 1 < len(column.values) < pair.nodes - 2 for column in left_out)
    # Weights on a small scale are among the ids by chance.
    by_chance = pair.other.is_small and not first.loops and first.one.kind == first.other.kind == "whole"
    by_chance = by_chance and (pair.overlap < 0.5 or first.overlap > 0)
    under_a_clock = first.one.ascends and pair.one is first.other and len(first.one.values) > 1
    more = under_a_clock or pair.overlap > 2 * first.overlap or first.loops * rows > max(1, rows / 25)
    return (
        (more and not by_chance and pair.overlap > first.overlap)
        or (on_a_scale and (pair.overlap > 1.2 * first.overlap or (pair.one.ascends and not first.one.ascends)))
        or (rows > 8 and pair.overlap > 0.5 and any(column.counts_rows for column in left_out))
    )


def _follows_a_clock(pair: Pair) -> bool:
    first, clock = pair.columns.first, pair.columns.first.one
    if pair.one is not first.other or not clock.ascends or len(clock.values) == 1 or not _rivals_the_first(pair):
        return False
    if not (pair.one.integers and pair.other.integers):
        return False
    rows, highest, others_highest = len(clock.cells), max(pair.one.integers), max(pair.other.integers)
    runs_past = clock.integers[-1] > max(highest, others_highest) + 1
    repeats = len(set(zip(clock.ids, pair.one.ids, strict=True))) < rows
    like_ids = not pair.loops and highest / 2 <= others_highest <= 2 * highest
    unlike_weights = not pair.other.is_small or ((first.loops or repeats) and rows > 5)
    counts = clock.is_key and not pair.one.is_key and pair.overlap and (first.loops or rows > 5)
    return bool(runs_past or (like_ids and unlike_weights) or counts)


def _is_one_of_many(pair: Pair) -> bool:
    usable = pair.columns.usable
    stands_out = pair.overlap and not any(map(pair.one.overlap, pair.rest))
    return (
        not (pair.naming or stands_out)
        and len(usable) > _WIDEST_NUMBERED_LIST
        and all(column.is_numeric for column in usable)
    )


CLUES: tuple[Clue[Pair], ...] = (
    Clue(12, "the header names the source and the target", lambda pair: pair.naming == SURE),
    Clue(7, "the header names the two ends", lambda pair: pair.naming == KNOWN),
    Clue(3, "their names make a pair", lambda pair: pair.naming == HINTED),
    Clue(4, "there are just two columns", lambda pair: len(pair.columns.filled) == 2),
    Clue(3, "they share values", lambda pair: pair.overlap),
    Clue(
        2,
        "no other column could hold nodes",
        lambda pair: pair.is_usable and not pair.rest and len(pair.columns.filled) > 2,
    ),
    Clue(2, "they are the only two of their kind", _are_alone_of_their_kind),
    Clue(
        2,
        "an edge list begins with its ends",
        lambda pair: (
            pair.is_first
            and pair.columns.frame.table.source.options.format == "edgelist"
            and not any(rival.overlap for rival in pair.columns.pairs)
        ),
    ),
    Clue(1, "they come first", lambda pair: pair.is_first),
    Clue(1, "a weight may follow", lambda pair: pair.is_first and pair.before_a_number),
    Clue(
        0,
        "ids may stand before a rating",
        lambda pair: (
            pair.is_first and pair.before_a_number and pair.other.kind == "whole" and len(pair.columns.usable) == 3
        ),
        casts_doubt=True,
    ),
    Clue(
        1,
        "they share many names",
        lambda pair: pair.one.kind == "word" and pair.overlap > 0.3 and not pair.columns.first.overlap,
    ),
    Clue(-3, "one numbers the rows", _numbers_the_rows),
    Clue(1, "the first two share values", lambda pair: pair.is_first and pair.overlap and not pair.before_a_number),
    Clue(0, "the column before them may be a clock", _follows_a_clock, casts_doubt=True),
    Clue(0, "they share more values than the first two", _shares_more, casts_doubt=True),
    Clue(-5, "another pair is named too, and tells more nodes apart", _is_outranked),
    Clue(
        -3,
        "no node would have two ties",
        lambda pair: pair.one.name and not pair.naming and pair.nodes == 2 * len(pair.one.cells) > 20,
    ),
    Clue(-3, "they say what another pair says", _repeats_another),
    Clue(-3, "one has few values", _has_few_values),
    Clue(-3, "other numbers stand between them", _numbers_part),
    Clue(-3, "most rows would be self-loops", lambda pair: pair.rest and pair.naming < SURE and pair.loops > 0.5),
    Clue(
        -6,
        "they hold only 0 and 1",
        lambda pair: (
            pair.one.name
            and not pair.naming
            and (pair.one.is_flag or pair.other.is_flag)
            and pair.nodes <= 3 < len(pair.one.cells)
        ),
    ),
    Clue(-4, "many columns of numbers are alike", _is_one_of_many),
    Clue(-7, "they may say when a tie began and ended", _may_be_a_span),
    Clue(-14, "one holds times, weights, traits or row numbers", lambda pair: not pair.is_usable),
)
