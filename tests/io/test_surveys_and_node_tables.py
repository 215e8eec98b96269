"""Missing values, two modes, surveys, tables of nodes and archives; the warnings; and the advice."""

import io
import json
import tarfile
from pathlib import Path

import openpyxl
import pytest

import polya_cli
from tests.io.sketch import sketch
from tests.io.test_binary_formats_and_archives import zipped

EDGES, NODES = "source,target\n1,2\n2,3\n", "age,id,name\n30,1,Ana\n2,2,Bo\n,3,Cy\n50,4,Di\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in text.splitlines():
            sheet.append([cell or None for cell in row.split(",")])
    book.save(file)
    return file.getvalue()


def tarred(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:bz2") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return file.getvalue()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('"from","to"\nNA,"a"\n"a","NA"\nNA,"b"\n', {}, "NA-a b"),
        ("from,to\nNA,a\na,b\n", {}, "NA-a a-b"),
        ("from,to\nNA,a\na,b\n?,c\n", {"missing": ("NA", "?")}, "a-b c"),
        ("from,to\n1,NA\n2,3\n", {}, "1 2-3"),
        ("from,to\n1,-99\n2,3\n", {"missing": ("-99",)}, "1 2-3"),
        (",a,b,c\na,0,1,-99\nb,1,0,1\nc,-99,1,0\n", {"missing": ("-99",)}, "a-b b-c"),
        ("case,infector\na,\nb,a\nc,\n", {}, "a-b c"),
        ("case,cycle,infector\na,0,NA\nb,0,a\nc,2,b\nd,1,NA\n", {}, "a-b b-c d"),
        ("name,Mon,Tue\na,x,\nb,x,x\n", {}, "Mon-a Mon-b Tue-b"),
        ("name,friends\na,\"['b', 'c']\"\nb,['c']\nc,[]\n", {}, "a-b a-c b-c"),
        ("from,to\na,b\n,c\nd,b\n", {"fill_down": True}, "a-b a-c b-d"),
        ("from,to\na,b\n,c\nd,b\n", {"fill_down": False}, "a-b b-d c"),
        ("ego,alter,likes\na,b,1\nb,a,1\na,c,0\nc,a,0\nb,c,1\nc,b,0\n", {}, "a-b b-c"),
        ("origin,destination,commuters\na,b,12\nb,c,0\nc,d,5\n", {}, "a-b c-d"),
        ("source,target,key\na,b,0\nb,c,0\nb,c,1\n", {}, "a-b b-c"),
        (",x,y\na,1,0\nb,1,1\nc,0,0\n", {}, "a-x b-x b-y c"),
        (",x,y,Total\na,2,0,2\nb,1,3,4\nTotal,3,3,6\n", {}, "a-x b-x b-y"),
        (",a,b,c,Sum\na,0,2,0,2\nb,2,0,1,3\nc,0,1,0,1\n", {}, "a-b b-c"),
        ("from,to,flow\na,b,1\nb,c,2\nTotal,,3\n", {}, "a-b b-c"),
        ("friend 1,friend 2,name\nb,c,a\nc,,b\nd,,c\n,,d\n", {}, "a-b a-c b-c c-d"),
        ("1 1\n2 1\n", {"two_mode": True}, "L1-R1 L2-R1"),
        ("1 0 0 1\n0 1 0 0\n", {"two_mode": True}, "L0-R0 L0-R3 L1-R1 R2"),
        ("name,age,friend 1,friend 2\na,9,b,c\nb,9,a,\nc,8,,\nd,9,,\n", {}, "a-b a-c d"),
        ('name,friends\na,"b; c"\nb,d\nc,"a; d"\nd,\n', {}, "a-b a-c b-d c-d"),
    ],
)
def test_it_is_read(read, text, options, expected):
    assert sketch(read(text, **options)) == expected


def test_infection_runs_from_the_infector(read):
    assert read("case,infector\na,\nb,a\n", directed=True).influence.toarray().tolist() == [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    "data",
    [
        zipped({"edges.csv": "# source, target\n1,2\n2,3\n", "nodes.csv": NODES, "gprops.csv": "a,b\n"}),
        tarred(
            {"x/calls.csv": EDGES, "x/people.csv": "id,age,name\n1,30,Ana\n2,2,Bo\n3,,Cy\n4,50,Di\n", "README": "x"}
        ),
        workbook(Vertices=",Visual Properties\n" + NODES, Edges=EDGES, Groups="Group,Vertex\nG1,1\n"),
    ],
    ids=["zip", "tar", "workbook"],
)
def test_a_table_of_nodes_is_found_beside_the_edges(read, data):
    network = read(data)
    assert (sketch(network), network.names) == ("1-2 2-3 4", ("Ana", "Bo", "Cy", "Di"))
    assert str(network.attributes["age"].tolist()) == "[30.0, 2.0, nan, 50.0]"


def test_a_table_of_nodes_from_a_file(read, refusal, tmp_path):
    table = tmp_path / "nodes.csv"
    table.write_text(NODES)
    network = read("3,2,5\n2,1,7\n", node_table=table, weighted=True, directed=True)
    assert network.influence.toarray().tolist() == [[0, 7, 0, 0], [0, 0, 5, 0], [0] * 4, [0] * 4]
    assert "1 node of the network not in this table" in read("1,9\n", node_table=table).origin.warnings[0]
    assert "no column of this table" in refusal("x,y\n", node_table=table)
    assert "no file, and no sheet, 'absent.csv'" in refusal(EDGES, node_table="absent.csv")
    table.write_text(NODES + "7,2,Ed\n")
    assert "line 6: '2' is also on line 3" in refusal(EDGES, node_table=table)


def test_a_formula_with_no_value_is_refused(refusal):
    assert "row 3: a node's name is a formula" in refusal(workbook(EdgeList="from,to\na,b\n=B2,c\n"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1 2\n1 3\n1 4\n2 3\n2 4\n3 4\n", "a complete graph"),
        ("from,to\na,a\nb,b\n", "no edges"),
        ("from,to\nNA,a\nNA,b\n", "`missing: [NA]`"),
        ("# Nodes: 5 Edges: 4\n1 2\n2 3\n", "declares 4 edges and lists only 2"),
        ("% sym unweighted\n% 4 5 5\n1 2\n2 3\n", "declares 4 edges and lists only 2"),
        ('*Vertices 3\n1 "a"\n', "declares 3 nodes and lists only 1"),
        ("0 1 0\n0 0 1\n0 1 0\n", "direction is dropped"),
        ("source,target\na,b\nc,\n", "missing on line 3"),
        ("source,target,mutual\na,b,1\nb,c,0\nc,d,1\n", "If 0 means no edge"),
    ],
)
def test_a_result_that_looks_wrong_is_read_with_a_warning(read, text, warning):
    assert warning in " ".join(read(text).origin.warnings)


def test_every_reading_suggested_works_as_it_is_printed(polya, workplace):
    Path("ratings.csv").write_text("user_id,movie_id\n1,1\n1,2\n2,1\n3,2\n")
    refused = polya("info ratings.csv --json", status=2)
    readings = json.loads(refused.stdout)["readings"]
    assert [(reading["nodes"], reading["edges"]) for reading in readings] == [(5, 4), (3, 2)]
    for reading in readings:
        flags = " ".join(reading["options"])
        assert flags in refused.stderr
        assert json.loads(polya(f"info ratings.csv --json {flags}").stdout)["edges"] == reading["edges"]
    with pytest.raises(polya_cli.InputError, match=r"`columns: \[1, 2\]` and `two_mode: true`"):
        polya_cli.run({"network": "ratings.csv", "problem": "init", "policies": ["uniform"]})
    with pytest.raises(polya_cli.InputError, match=r"read_network\(\.\.\., columns='1,2', two_mode=True\)"):
        polya_cli.read_network("ratings.csv")


def test_info_gives_the_eigenvalue_and_takes_a_direction(polya, workplace):
    Path("arcs.csv").write_text("a,b,2\nb,a,8\nb,c,1\n")
    facts = {flags: json.loads(polya(f"info arcs.csv --json --weighted {flags}").stdout) for flags in
             ("--directed", "--directed reverse", "--reverse")}  # fmt: skip
    assert facts["--directed"]["hash"] != facts["--directed reverse"]["hash"] == facts["--reverse"]["hash"]
    assert (facts["--directed"]["largest_eigenvalue"], facts["--directed"]["warnings"]) == (4, [])


@pytest.mark.parametrize("problem", ["init", "curing"])
def test_a_new_spec_suggests_policies_for_its_problem(polya, workplace, problem):
    Path("my.yaml").write_text(polya(f"new --problem {problem}").stdout)
    assert "  - uniform\n  - inner-central\n" in Path("my.yaml").read_text()
    assert f"problem: {problem}" in Path("my.yaml").read_text()
    polya("run my.yaml --dry-run", status=0)


def test_an_edge_named_from_both_ends_in_cells_of_several_names_counts_once(tmp_path):
    (tmp_path / "net.csv").write_text('Source,Target\nAna,"Bo, Cy"\nBo,Di\nCy,"Ana, Di"\n')
    network = polya_cli.read_network(tmp_path / "net.csv")
    assert dict(zip(network.labels, network.degree, strict=True)) == {"Ana": 2, "Bo": 2, "Cy": 2, "Di": 2}
    assert network.edges == 4


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("Ana: Bo, Cy\nBo: Cy, Di, Ed\nCy: Di\nDi: Ed\nEd: Ana\n", "AnaBo AnaCy AnaEd BoCy BoDi BoEd CyDi DiEd"),
        ("Ana: Bo, Cy\nBo: Cy, Ana\nCy: Di, Bo\n", "AnaBo AnaCy BoCy CyDi"),
        ("Ana: Bo\nBo: Cy\nCy: Di Ed\n", "AnaBo BoCy CyDi CyEd"),
    ],
)
def test_a_colon_may_part_a_node_from_those_it_names(read, text, edges):
    network = read(text)
    assert (
        sorted(network.labels[one] + network.labels[other] for one, other in zip(*network.edges_at(1), strict=True))
        == edges.split()
    )


def test_a_title_that_is_most_of_the_file_gets_a_warning(read):
    assert "lines 1 to 3, most of the file" in read("One: x y\nTwo: z\nThree: w v\na b\nb c\n").origin.warnings[0]
