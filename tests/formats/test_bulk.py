"""The quick way to read a large list gives the same networks and errors as reading it row by row."""

import random

import pytest

from polya_cli.basics.errors import InputError
from polya_cli.reading.readings import edgelist
from polya_cli.reading.tables import bulk, digit_rows, table

REGULAR = [
    "source,target\n1,2\n2,30\n0,1\n",
    "1 2\r\n2 3\r\n3 4\r\n4 5\r\n",
    "# x\n1\t2\t0.5\n2\t3\t0\n3\t4\t1e3\n4\t5\t2\n",
    "from;to;weight\na;b;1,5\nb;c;0\nc;d;2\n",
    'from,kind,to\n"Lee, Ann",x,b\nb,y,"say ""hi"""\nb ,z,Zoë\n',
    "1400000000 1 2\n1400000020 2 3\n1400000020 3 9999999999999\n1400000040 1 3\n",
    "source,target\n7,007\n7,0x7\n-0,0\n",
]
ODD_CELLS = [
    "", " ", "007", "+1", "-1", "0x1", "1.0", " 1", "1 ", "1e2", "nan", "inf", "NA", "a b", "#", "#a", "%a",
    '"', '"1"', '"a"b', ' "a"', '"a\nb"', "1,5", "{}", "source", "target", "\xa0", "1\t", "9" * 20, "1", "a",
]  # fmt: skip


def outcome(read, text):
    try:
        network = read(text)
    except InputError as error:
        return str(error)
    return network.digest, network.origin


@pytest.fixture(autouse=True, params=["arrow", "compiled"])
def short_head(monkeypatch, request):
    """Leaves the last rows unseen until the body is read."""
    if request.param == "compiled":
        monkeypatch.setattr(digit_rows, "MIN_BYTES", 0)
    monkeypatch.setattr(table, "HEAD_ROWS", 4)


@pytest.mark.parametrize("text", REGULAR)
def test_regular_lists_are_read_in_bulk(read, monkeypatch, text):
    expected = read(text)
    monkeypatch.setattr(bulk, "MIN_BYTES", 0)
    monkeypatch.delattr(edgelist, "_read_rows")
    assert outcome(read, text) == (expected.digest, expected.origin)


@pytest.mark.parametrize("start", REGULAR)
def test_an_odd_last_row_has_the_same_outcome(read, monkeypatch, start):
    separator = next(mark for mark in ";\t, " if mark in start)
    width = start.splitlines()[-1].count(separator) + 1
    chance = random.Random(1)
    for cell in ODD_CELLS * 3:
        row = ["1"] * (width + chance.choice([0, 0, 0, 0, 1, -1]))
        row[chance.randrange(len(row))] = cell
        text = start + separator.join(row) + "\n"
        monkeypatch.setattr(bulk, "MIN_BYTES", 2**20)
        expected = outcome(read, text)
        monkeypatch.setattr(bulk, "MIN_BYTES", 0)
        assert outcome(read, text) == expected, text


@pytest.mark.parametrize("last", ["4 2 1", "4 2 0", "6 2 1", "0 2 1", "4 2", "4 2 x", "04 2 1"])
def test_matrix_market_has_the_same_outcome(read, monkeypatch, last):
    text = f"%%MatrixMarket matrix coordinate real general\n5 5 2\n2 1 0.5\n{last}\n"
    expected = outcome(read, text)
    monkeypatch.setattr(bulk, "MIN_BYTES", 0)
    assert outcome(read, text) == expected
