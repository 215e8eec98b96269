"""Lists the readings that a table allows, and reads the one clear winner."""

from polya_cli.errors import InputError
from polya_cli.io.containers.doubt import Candidate, Doubt
from polya_cli.io.readings import adjlist
from polya_cli.io.readings.evidence import CERTAIN, MARGIN, Reading
from polya_cli.io.readings.lists import edgelist, nodes, nominations
from polya_cli.io.readings.lists.conventions import konect_kind
from polya_cli.io.readings.lists.first_row import frames
from polya_cli.io.readings.matrices import incidence, matrix
from polya_cli.io.tables.table import Table
from polya_cli.io.ties.listing import Ties

# Beside a reading that fails, only those are offered that have little against them.
_WORTH_OFFERING = -2
# In a doubt, a reading that is this far behind is not offered.
_OUT_OF_SIGHT = 12


def read_table(table: Table) -> tuple[Ties, str]:
    """The ties, and the format that the table turned out to have."""
    readings, were_asked = rank_readings(table)
    if not readings:
        raise table.source.error(
            "a tie has two ends, and two columns of nodes were not found. "
            "Part the ends with a comma, a semicolon, a tab or spaces."
        )
    best, *rivals = readings
    # A reading that no option asks for is one that refuses the table, and says why.
    if not ((were_asked and not rivals) or (not best.settings and best.score >= MARGIN) or _is_clear(best, rivals)):
        why = "it can be read in more than one way." if best.score >= MARGIN else "two columns of nodes were not found."
        raise Doubt(
            table.source.error(why),
            _candidates(
                [
                    reading
                    for reading in readings
                    if reading.casts_doubt or reading.score > best.score - _OUT_OF_SIGHT or best.score < MARGIN
                ]
            ),
            lambda: _fault(best),
        )
    try:
        return best.read()
    except InputError as error:
        raise Doubt(error, _candidates([rival for rival in rivals if rival.score >= _WORTH_OFFERING])) from None


def rank_readings(table: Table) -> tuple[list[Reading], bool]:
    """The likeliest first; and whether the options, or the file's own marks, have narrowed them."""
    options, shape = table.source.options, _shape_asked(table)
    found: list[Reading] = []
    if shape in (None, "matrix") and not options.two_mode:
        found += matrix.readings(table, shape == "matrix")
    if shape in (None, "matrix") and options.two_mode is not False:
        found += incidence.readings(table)
    if shape in (None, "adjlist"):
        found += adjlist.readings(table)
    # A matrix that is beyond doubt need not have each of its columns looked at.
    if shape not in ("matrix", "adjlist") and not any(reading.score > 2 * CERTAIN for reading in found):
        for frame in frames(table):
            found += edgelist.readings(frame) if shape != "nominations" else []
            found += nominations.readings(frame) if shape in (None, "nominations") else []
            found += nodes.readings(frame) if shape is None and not options.two_mode else []
    return sorted(found, key=lambda reading: -reading.score), shape is not None or bool(options.two_mode)


def _shape_asked(table: Table) -> str | None:
    options = table.source.options
    if options.format in ("edgelist", "contacts", "matrix", "adjlist", "nominations"):
        return options.format
    if table.source.inner_name.endswith(".adjlist"):
        return "adjlist"
    return "edgelist" if options.columns or konect_kind(table) else None


def _is_clear(best: Reading, rivals: list[Reading]) -> bool:
    if best.score < CERTAIN and any(rival.casts_doubt for rival in rivals):
        return False
    return best.score >= max([0, *(rival.score for rival in rivals)]) + MARGIN


def _candidates(readings: list[Reading]) -> list[Candidate]:
    likely = sorted(readings, key=lambda reading: -reading.score - MARGIN * reading.casts_doubt)
    return [Candidate(reading.settings, reading.description) for reading in likely if reading.settings]


def _fault(reading: Reading) -> InputError | None:
    try:
        reading.read()
    except InputError as error:
        return error
    return None
