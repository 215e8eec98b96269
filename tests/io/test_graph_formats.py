"""Formats that describe a graph in text. None of these files has a telling name."""

import pytest

from tests.io.sketch import sketch

MTX = "%%MatrixMarket matrix coordinate real general\n"
GRAPHML = """<graphml><key id="w" for="edge" attr.name="weight"/><graph>
<node id="a"/><node id="b"/><node id="c"/>
<edge source="a" target="b"/>
<edge source="b" target="c"><data key="w">0</data></edge></graph></graphml>"""
GEXF = """<?xml version="1.0"?><!-- made by hand --><gexf><graph>
<nodes><node id="a" label="A"/><node id="b"/><node id="c"/></nodes>
<edges><edge source="a" target="b"/><edge source="b" target="c" weight="0"/></edges></graph></gexf>"""
GML = """Creator "x" graph [ node [ id 1 label "a" graphics [ id 9 ] ] node [ id 2 label "b" ]
node [ id 3 label "c" ] edge [ source 1 target 2 ] edge [ source 2 target 1 ] # a comment
edge [ source 2 target 3 value 0 ] ]"""
GDF = "nodedef>name VARCHAR,label VARCHAR\na,'x, y'\nb,\nc\nedgedef>node1,node2,weight DOUBLE\na,b,2\nb,c,0\n"
PAJEK = '% x\n*Vertices 3\n1 "a" 0.1 0.2\n2 b\n3 "c"\n'


@pytest.mark.parametrize(
    ("format", "text", "expected"),
    [
        ("mtx", MTX + "% x\n3 3 2\n2 1 1.5\n3 2 0\n", "1-2 3"),
        ("mtx", "%MatrixMarket matrix coordinate pattern symmetric \n3 3 1\n2 1\n", "1-2 3"),
        ("mtx", "%%MatrixMarket matrix array real symmetric\n3 3\n0\n1\n0\n0\n0\n0\n", "1-2 3"),
        ("mtx", MTX + "1 2 1\n1 1 1\n", "L1-R1 R2"),
        ("graphml", GRAPHML, "a-b c"),
        ("graphml", '\n<?xml version="1.0"?><!DOCTYPE graphml SYSTEM "absent.dtd">' + GRAPHML, "a-b c"),
        ("gexf", GEXF, "a-b c"),
        ("gml", GML, "a-b c"),
        ("gml", GML.replace('"c"', '"a"'), "1-2 3"),
        ("gdf", GDF, "a-b c"),
        ("pajek", PAJEK + "*Arcs\n1 2 2 c Blue\n*Edges\n2 3 0\n", "a-b c"),
        ("pajek", PAJEK + "*Edgeslist\n1 2 3\n*Partition p\n*Vertices 3\n1\n1\n2\n", "a-b a-c"),
        ("pajek", PAJEK + "*Matrix\n0 1 0\n0 0 0\n0 0 0\n", "a-b c"),
        ("pajek", "*Vertices 3 1\n*Matrix\n0 1\n", "1-3 2"),
        (
            "json",
            '{"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}',
            "0-1 2",
        ),
        ("json", '{"nodes": [{"id": "a"}, {"id": "b"}], "edges": [{"source": 0, "target": 1}]}', "a-b"),
        ("json", '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"from": "a", "to": "b"}]}', "a-b"),
        ("json", '{"elements": {"edges": [{"data": {"source": "a", "target": "b"}}]}}', "a-b"),
        ("json", "[[1, 2], [2, 3]]", "1-2 2-3"),
    ],
)
def test_the_format_is_told_from_the_content(read, format, text, expected):
    network = read(text)
    assert (network.origin.format, sketch(network)) == (format, expected)


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = '<?xml version="1.0" encoding="gbk"?>' + GRAPHML.replace('"a"', '"李华"')
    assert "李华" in read(text.encode("gbk")).labels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MTX + "3 3 2\n2 1 1\n", "line 2: 2 entries are declared and 1 follow"),
        (MTX + "3 3 1\n4 1 1\n", "line 3: '4' is not a node's number"),
        (MTX + "99999999999 99999999999 1\n1 1 1\n", "line 2: it declares 99,999,999,999 nodes"),
        ("*Vertices 99999999999\n", "line 1: it declares 99,999,999,999 nodes"),
        (PAJEK + "*Edges\n1 4\n", "line 7: '4' is not a node's number"),
        (PAJEK + "*Edges\n1\n", "line 7: an edge needs two vertices"),
        (GRAPHML[:-20], "line 4: the XML is malformed"),
        (GRAPHML.replace('target="b"', 'target="z"'), "line 3: an edge names the node 'z'"),
        (GRAPHML.replace('id="b"', 'id="a"'), "line 2: the node 'a' is declared twice"),
        (GML[:-1], "line 1: this [ is never closed"),
        (GML + GML, "a second graph"),
        (GDF + "a\n", "line 8: an edge has 2 to 3 cells"),
        ('{"nodes": [],\n"links": [', "line 2: the JSON is malformed"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "link 1 lacks"),
        ('{"nodes": [{"name": "a"}], "links": [{"source": 0, "target": 1}]}', "not declared"),
        ('{"name": "a"}', "`links` or `edges`"),
        ('{"links": [["\\ud800", "a"]]}', "cannot be read as text"),
        pytest.param("[" * 100_000, "cannot be read as JSON", id="deep nesting"),
        ("<!DOCTYPE html><html></html>", "a web page"),
    ],
)
def test_a_malformed_file_is_refused(refusal, text, message):
    assert message in refusal(text)


def test_an_external_entity_is_not_resolved(refusal, tmp_path):
    (tmp_path / "private.txt").write_text("hidden words")
    doctype = f'<!DOCTYPE graphml [<!ENTITY x SYSTEM "{(tmp_path / "private.txt").as_uri()}">]>'
    message = refusal(doctype + GRAPHML.replace(">0<", ">&x;<"))
    assert "XML entities" in message
    assert "hidden" not in message
