"""Random graphs, written in each shape of table, with extra columns and in any column order."""

import random
from itertools import combinations

FIRST_NAMES = ["Ana", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ida", "Jo", "Kit", "Lu", "Mo", "Ned", "Oz", "Pia"]
ENDS = [
    ("source", "target"), ("From", "To"), ("node1", "node2"), ("ego", "alter"), ("send_col", "receive_col"),
    ("start_station_id", "end_station_id"), ("drug_a", "drug_b"), ("who", "whom"), ("p", "q"),
]  # fmt: skip
# Each kind of extra column: what it may be headed, and its cell in a row.
EXTRAS = {
    "weight": (["weight", "n", "calls"], lambda rng, row: rng.randint(1, 5)),
    "real": (["score", "km"], lambda rng, row: round(rng.uniform(0.1, 9), 2)),
    "unix": (["timestamp", "seen"], lambda rng, row: 1_600_000_000 + 977 * row),
    "date": (["date", "when"], lambda rng, row: f"2024-03-{rng.randint(1, 28):02}"),
    "year": (["year", "since"], lambda rng, row: rng.randint(1990, 2020)),
    "kind": (["type", "setting"], lambda rng, row: rng.choice(["home", "work", "school"])),
    "constant": (["note", "country"], lambda rng, row: "x"),
    "row id": (["trip_id", "ref"], lambda rng, row: f"r{row}"),
    "row number": (["id", ""], lambda rng, row: row + 1),
}


class Graph:
    def __init__(self, rng):
        count, style = (
            rng.choice([8, 12, 16, 30, 60]),
            rng.choice(["from 0", "from 1", "sparse", "coded", "named"]),
        )
        self.nodes = {
            "from 0": [str(node) for node in range(count)],
            "from 1": [str(node + 1) for node in range(count)],
            "sparse": [str(node) for node in rng.sample(range(10_000, 99_999), count)],
            "coded": [f"s{node:03}" for node in range(count)],
            "named": [FIRST_NAMES[node % 16] + " Lee"[: node // 16 and 1 + node // 16] for node in range(count)],
        }[style]
        pairs = rng.sample(list(combinations(self.nodes, 2)), rng.randint(3 * count // 2, 2 * count))
        self.edges = [pair[:: rng.choice([1, -1])] for pair in pairs]
        if rng.random() < 0.5:
            self.edges.sort(key=lambda edge: [self.nodes.index(node) for node in edge])

    def neighbours(self, node):
        return [other for one, other in self.edges if one == node]


def _with_extras(rng, header, rows, has_header=True, shuffle=True):
    columns = [[name, *cells] for name, *cells in zip(header, *rows, strict=True)]
    for kind in rng.sample(list(EXTRAS), rng.randint(0, 3)):
        names, cell = EXTRAS[kind]
        column = [rng.choice(names), *(str(cell(rng, row)) for row in range(len(rows)))]
        columns.insert(rng.randint(0, len(columns)) if shuffle else len(columns), column)
    return [list(row) for row in zip(*columns, strict=True)][not has_header :]


def _linked(graph):
    return {node for edge in graph.edges for node in edge}


def edge_list(rng, graph):
    return _with_extras(rng, rng.choice(ENDS), graph.edges), _linked(graph), graph.edges


def bare_edge_list(rng, graph):
    return _with_extras(rng, ("", ""), graph.edges, has_header=False), _linked(graph), graph.edges


def every_pair(rng, graph):
    rows = [
        (one, other, str(int((one, other) in graph.edges))) for one in graph.nodes[:12] for other in graph.nodes[:12]
    ]
    edges = [(one, other) for one, other, linked in rows if linked == "1"]
    header = (*rng.choice(ENDS), rng.choice(["friend", "tie", "advice"]))
    return (_with_extras(rng, header, rows), graph.nodes[:12], edges) if edges else edge_list(rng, graph)


def matrix(rng, graph):
    linked, top = {*graph.edges, *(edge[::-1] for edge in graph.edges * rng.randint(0, 1))}, rng.choice([1, 9])
    rows = [
        [one, *(str(rng.randint(1, top) * ((one, other) in linked)) for other in graph.nodes)] for one in graph.nodes
    ]
    return [[rng.choice(["", "name"]), *graph.nodes], *rows], graph.nodes, graph.edges


def two_mode_matrix(rng, graph):
    clubs = [f"{name} club" for name in FIRST_NAMES[: rng.randint(3, 7)]]
    edges = [(node, club) for node in graph.nodes for club in clubs if rng.random() < 0.35]
    rows = [[node, *(str(int((node, club) in edges)) for club in clubs)] for node in graph.nodes]
    return [[rng.choice(["", "id"]), *clubs], *rows], graph.nodes + clubs, edges


def adjacency_list(rng, graph):
    return [[node, *graph.neighbours(node)] for node in graph.nodes], graph.nodes, graph.edges


def nominations(rng, graph):
    most, stem = max(2, *map(len, map(graph.neighbours, graph.nodes))), rng.choice(["friend", "Choice ", "nom_"])
    rows = [([node, *graph.neighbours(node)] + [""] * most)[: most + 1] for node in graph.nodes]
    header = [rng.choice(["name", "respondent", "pupil"]), *(f"{stem}{at + 1}" for at in range(most))]
    return _with_extras(rng, header, rows), graph.nodes, graph.edges


SHAPES = [edge_list, bare_edge_list, every_pair, matrix, two_mode_matrix, adjacency_list, nominations]


def random_table(shape, seed):
    """The text, and the set of nodes and the set of edges that it stands for."""
    rng = random.Random(seed)
    rows, nodes, edges = shape(rng, Graph(rng))
    separator = rng.choice(",;\t")
    return "".join(separator.join(row) + "\n" for row in rows), (set(nodes), set(map(frozenset, edges)))


def nodes_and_edges(network):
    ends = zip(*network.adjacency.nonzero(), strict=True)
    return set(network.labels), {frozenset((network.labels[one], network.labels[other])) for one, other in ends}
