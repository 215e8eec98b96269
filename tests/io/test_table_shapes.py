"""What a table means, when that is in doubt, and what is wrong with it."""

import random

import pytest

from tests.io.sketch import sketch

PATH = "a-b b-c"
NUMBERED_PATH = "0-1 1-2"
MATRICES = {
    "no labels": ("0,1,0\n1,0,1\n0,1,0\n", NUMBERED_PATH),
    "both sides": (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", PATH),
    "a named corner": ("name,a,b,c\na,0,5,0\nb,5,0,7\nc,0,7,0\n", PATH),
    "no corner": ("a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n", PATH),
    "columns in another order": (",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n", PATH),
    "columns in capitals": (",A,B,C\na,0,1,0\nb,1,0,1\nc,0,1,0\n", PATH),
    "top only": ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", PATH),
    "left only": ("a,0,1,0\nb,1,0,1\nc,0,1,0\n", PATH),
    "numbers on top": ("0,1,2\n0,1,0\n1,0,1\n0,1,0\n", NUMBERED_PATH),
    "numbers on both sides": ("0,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", "1-2 2-3"),
    "pandas' index": (",a,b,c\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", PATH),
    "R's column names": ('"","V1","V2","V3"\n"a",0,1,0\n"b",1,0,1\n"c",0,1,0\n', PATH),
    "empty and NA cells": (",a,b,c,d\na,,1,NA,\nb,1,,1,\nc,NA,1,,\nd,,,,\n", "a-b b-c d"),
    "blanks and no labels": (",1,,\n,,1,\n,,,\n,,,\n", "0-1 1-2 3"),
    "one direction": ("0 1 0\n0 0 1\n0 0 0\n", NUMBERED_PATH),
    "a diagonal of ones": ("1 0 0\n1 1 0\n0 1 1\n", NUMBERED_PATH),
    "lower triangle": ("0\n1 0\n0 1 0\n", NUMBERED_PATH),
    "upper triangle": ("0 1 0\n0 1\n0\n", NUMBERED_PATH),
    "triangle with no diagonal": ("1\n0 1\n0 1 0\n", "0-1 1-2 1-3"),
    "labelled triangle": (",a,b,c\na,0\nb,1,0\nc,0,1,0\n", PATH),
    "labelled triangle with no diagonal": ("a\nb 1\nc 0 1\n", PATH),
    "decimal commas": ("0;0,5;0\n0,5;0;1,5\n0;1,5;0\n", NUMBERED_PATH),
    "truth values": (",a,b,c\na,FALSE,TRUE,FALSE\nb,TRUE,FALSE,TRUE\nc,FALSE,TRUE,FALSE\n", PATH),
    "a title and margins": ("Friends,,,,\n,,,,\n,,a,b,c\n,a,0,1,0\n,b,1,0,1\n,c,0,1,0\n", PATH),
    "a separator ending each row": ("0,1,0,\n1,0,1,\n0,1,0,\n", NUMBERED_PATH),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_matrices(read, kind):
    text, expected = MATRICES[kind]
    network = read(text)
    assert (sketch(network), network.origin.format) == (expected, "matrix")


@pytest.mark.parametrize(
    ("text", "expected", "format"),
    [
        ("0 1\n1 2\n", NUMBERED_PATH, "edgelist"),
        ("Ann,Bob\n", "Ann-Bob", "edgelist"),
        ("a,b\nb,c\n", PATH, "edgelist"),
        (",0,1\n0,5,6\n1,6,7\n", "5-6 6-7", "edgelist"),
        ("alpha,beta\n1,2\n2,3\n3,4\n", "1-2 2-3 3-4", "edgelist"),
        ("from,to,weight\n0,1,1\n1,2,1\n0,2,0\n", NUMBERED_PATH, "edgelist"),
        ("1 2 5\n2 3 1\n1 3 2\n", "1-2 1-3 2-3", "edgelist"),
        ("0 1 1\n1 2 1\n2 3 1\n", "0-1 1-2 2-3", "edgelist"),
        ("1 2 3\n1 3 1\n2 3 2\n3 4 4\n", "1-2 1-3 2-3 3-4", "edgelist"),
        ("1 2 0.5\n2 3\t-1\n", "1-2 2-3", "edgelist"),
        ("1 2 1400000000\n2 3 1400000020\n", "1-2 2-3", "edgelist"),
        ("a knows b\nb likes c\n", PATH, "edgelist"),
        ("Karate club of 1977\n1 2\n2 3\n3 4\n", "1-2 2-3 3-4", "edgelist"),
        ("% bip unweighted\n1 1\n2 1\n", "L1-R1 L2-R1", "edgelist"),
        ("1400000000 1 2 A B\n1400000020 2 3 B B\n", "1-2 2-3", "contacts"),
        ("20 a b\n40 b c\n", PATH, "contacts"),
        ("t,i,j\n1,2,3\n2,3,4\n", "2-3 3-4", "contacts"),
        ("2020-01-01 10:00,1,2\n2020-01-01 10:05,2,3\n", "1-2 2-3", "contacts"),
        ("1 2 3\n2 1\n3 1\n4\n", "1-2 1-3 4", "adjlist"),
        ("# GMT Mon Jan 1 00:00:00 2024\n0 1\n1 2\n2\n", NUMBERED_PATH, "adjlist"),
        ("a: b\nb: a, c\nc: b\n", PATH, "adjlist"),
    ],
)
def test_lists_that_need_no_options(read, text, expected, format):
    network = read(text)
    assert (sketch(network), network.origin.format) == (expected, format)


TIMES = "10 1 2\n20 2 3\n30 1 3\n40 3 4\n"
SQUARE = "0 1 2\n1 0 3\n2 3 0\n"
NAMES = "who,whom\na,b\nb,c\n"
COUNTS = "6 5\n10 11\n11 12\n12 13\n13 14\n14 15\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (TIMES, {"columns": ("2", "3")}, "1-2 1-3 2-3 3-4"),
        (TIMES, {"columns": ("1", "2", "3")}, "1-10 1-30 2-20 3-40"),
        (TIMES, {"format": "contacts"}, "1-2 1-3 2-3 3-4"),
        ("0 0 2\n20 0 1\n40 0 3\n", {"columns": ("2", "3")}, "0-1 0-2 0-3"),
        (SQUARE, {"format": "matrix"}, "0-1 0-2 1-2"),
        (SQUARE, {"format": "edgelist"}, "0-1 2 3"),
        (NAMES, {"header": True}, PATH),
        ("# a survey\n" + NAMES, {"header": True}, PATH),
        (NAMES, {"header": False}, "a-b b-c who-whom"),
        (COUNTS, {"header": True}, "10-11 11-12 12-13 13-14 14-15"),
        ("a b c\nb d\ne f\n", {"format": "adjlist"}, "a-b a-c b-d e-f"),
        ("p,q,r\nx,a,b\ny,c,d\n", {"columns": ("Q", "r")}, "a-b c-d"),
        ("caller,callee,start,end\na,b,1,2\nb,c,3,4\n", {"columns": ("1", "2")}, PATH),
        ("from,to,p,q\n2024-01-01,2024-01-02,a,b\n2024-01-03,2024-01-04,b,c\n", {"columns": ("p", "q")}, PATH),
        ("u,v,from,to\n1,2,1990,1995\n2,3,1991,1999\n", {"columns": ("u", "v")}, "1-2 2-3"),
        (
            "id,friend1,friend2\n1,2,3\n2,3,4\n3,4,1\n4,1,2\n5,1,2\n",
            {"format": "adjlist", "header": True},
            "1-2 1-3 1-4 1-5 2-3 2-4 2-5 3-4",
        ),
        ("5 4\n1 2\n2 3\n3 4\n1 5\n", {"header": True}, "1-2 1-5 2-3 3-4"),
    ],
)
def test_an_ambiguous_table_is_never_misread_and_options_settle_it(read, outcomes, text, options, expected):
    assert sketch(read(text, **options)) == expected
    assert expected in map(sketch, outcomes(text))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,start,end\na,b,1,2\nb,c,3,4\n",
        "source,target,start,end\na,b,2024-01-01,2024-01-02\nb,c,2024-01-01,2024-01-02\n",
        "id,node1,node2\n1,a,b\n2,b,c\n",
        "Table 1\nfrom,to\na,b\nb,c\n",
    ],
)
def test_further_columns_and_titles_are_not_ambiguous(read, text):
    assert sketch(read(text)) == PATH


@pytest.mark.parametrize("people", [8, 20, 50])
@pytest.mark.parametrize("moments", [5, 20, 50])
def test_contacts_under_a_small_clock_are_never_taken_for_weighted_edges(read, outcomes, people, moments):
    rng = random.Random(people * moments)
    rows = sorted((rng.randrange(moments), *rng.sample(range(people), 2)) for _ in range(60))
    text = "".join(f"{time} {one} {other}\n" for time, one, other in rows)
    assert read(text, columns=("2", "3")).digest in [network.digest for network in outcomes(text)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 3\n3\n4 5\n", "line 3: 2 cells expected"),
        ("1 2\n2 3\n3\n", "line 3: 2 cells expected"),
        ("1 2\n\n2 3 4\n3 4\n", "line 3: 2 cells expected"),
        ("1\n1 2\n2 3\n2 4\n", "line 1: 2 cells expected"),
        ("a\na,b\nb,c\n", "line 1: 2 cells expected"),
        ("1;2\n2,3\n3,4\n4,2\n", "line 1: 2 cells expected"),
        ("a b\nb,c\nc,d\nd,b\n", "line 1: 2 cells expected"),
        ("(1, 2)\n(2, 3)\n(3, 1)\n", "brackets stand around each edge"),
        ("0 2\n1 {'weight': 4}\n2 {}\n1 1\n2 {}\n2 0\n", "multiline adjacency"),
        ("Id,Label\n1,Ana\n2,Ben\n3,Cy\n", "a table of nodes"),
        ('source,target\na,"b\nc,d\ne,"f"\n', "line 2: a quote is opened"),
        ("source,target\na,b\nsource,target\nb,c\n", "line 3: the header comes again"),
        ("source,target\na,b\n#c,b\n", "line 3: '#c' may start a comment"),
        ("source,target\n1.23457E+15,7\n", "rounded by a spreadsheet"),
        ("source,weight\na,1\nb,2\nc,3\n", "a table of nodes"),
        ("1,2\n#REF!,3\n2,3\n", "#REF!, stands in place of a node"),
        ("0,1,0,0\n#DIV/0!,0,1,1\n0,1,0,0\n0,1,0,0\n", "line 2: the matrix cell"),
        ("name,a,b,c\na,0,5,2\nb,5,0,7\n", "not a square matrix"),
        ("source,target\n", "a header and no edges"),
        ("# nothing\n", "no rows"),
        ("a\nb\nc\n", "two columns of nodes were not found"),
        (",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", "line 3: the matrix cell 'x' is not a number"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nz,0,1,0\n", "line 4: the row 'z' has no column"),
        (",a,b,c\na,0,1,0\nb,1,0,1\n", "not a square matrix"),
        ("0 1 0 0\n1 0 1 0\n0 1 0 1\n", "not a square matrix"),
        ("0 1 0 0\n1 0 1\n0 1 0 1\n0 0 1 0\n", "line 2: 4 cells expected"),
    ],
)
def test_a_malformed_table_is_refused(refusal, text, message):
    assert message in refusal(text)


@pytest.mark.parametrize("columns", [("1", "9"), ("1", "1"), ("1",), ("sorce", "target")])
def test_columns_that_do_not_fit_are_refused(refusal, columns):
    assert "`columns`" in refusal("source,target\na,b\n", columns=columns)


def test_the_notes_say_what_was_changed(read):
    network = read("Calls\nfrom,to,weight,day\na,b,2,1\nb,a,1,1\nc,c,1,2\nc,d,0,2\na,e,,3\n")
    assert sketch(network) == "a-b a-e c d"
    assert tuple(note.replace("reversed tie", "reversed edge") for note in network.origin.notes) == (
        "line 1 taken as a title",
        "column 'day' ignored",
        "1 edge with no weight given weight 1",
        "1 edge of weight 0 dropped",
        "weights ignored",
        "1 repeated or reversed edge merged",
        "1 self-loop dropped",
    )


def test_similar_names_are_pointed_out(read):
    assert read("Ann,Bob\nann.,Bob\n").origin.notes == ("similar names such as 'Ann' and 'ann.' kept apart",)


def test_min_weight_drops_edges_and_keeps_their_nodes(read, refusal):
    assert sketch(read("a b 1\nb c 2\nc d 3\n", min_weight=2)) == "a b-c c-d"
    assert sketch(read("a;b;1,5\nb;c;1.200\n", min_weight=2)) == "a b-c"
    assert "no weights" in refusal("a b\nb c\n", min_weight=2)
    assert "decimals or thousands" in refusal("a;b;1,200\nb;c;3\n", min_weight=2)
