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
    "weight": (["weight", "n", "calls"], lambda chance, row: chance.randint(1, 5)),
    "real": (["score", "km"], lambda chance, row: round(chance.uniform(0.1, 9), 2)),
    "unix": (["timestamp", "seen"], lambda chance, row: 1_600_000_000 + 977 * row),
    "date": (["date", "when"], lambda chance, row: f"2024-03-{chance.randint(1, 28):02}"),
    "year": (["year", "since"], lambda chance, row: chance.randint(1990, 2020)),
    "kind": (["type", "setting"], lambda chance, row: chance.choice(["home", "work", "school"])),
    "constant": (["note", "country"], lambda chance, row: "x"),
    "row id": (["trip_id", "ref"], lambda chance, row: f"r{row}"),
    "row number": (["id", ""], lambda chance, row: row + 1),
}


class Graph:
    def __init__(self, chance):
        count, style = (
            chance.choice([8, 12, 16, 30, 60]),
            chance.choice(["from 0", "from 1", "sparse", "coded", "named"]),
        )
        self.nodes = {
            "from 0": [str(node) for node in range(count)],
            "from 1": [str(node + 1) for node in range(count)],
            "sparse": [str(node) for node in chance.sample(range(10_000, 99_999), count)],
            "coded": [f"s{node:03}" for node in range(count)],
            "named": [FIRST_NAMES[node % 16] + " Lee"[: node // 16 and 1 + node // 16] for node in range(count)],
        }[style]
        pairs = chance.sample(list(combinations(self.nodes, 2)), chance.randint(3 * count // 2, 2 * count))
        self.edges = [pair[:: chance.choice([1, -1])] for pair in pairs]
        if chance.random() < 0.5:
            self.edges.sort(key=lambda edge: [self.nodes.index(node) for node in edge])

    def neighbours(self, node):
        return [other for one, other in self.edges if one == node]


def _with_extras(chance, header, rows, has_header=True, shuffle=True):
    columns = [[name, *cells] for name, *cells in zip(header, *rows, strict=True)]
    for kind in chance.sample(list(EXTRAS), chance.randint(0, 3)):
        names, cell = EXTRAS[kind]
        column = [chance.choice(names), *(str(cell(chance, row)) for row in range(len(rows)))]
        columns.insert(chance.randint(0, len(columns)) if shuffle else len(columns), column)
    return [list(row) for row in zip(*columns, strict=True)][not has_header :]


def _tied(graph):
    return {node for edge in graph.edges for node in edge}


def edge_list(chance, graph):
    return _with_extras(chance, chance.choice(ENDS), graph.edges), _tied(graph), graph.edges


def bare_edge_list(chance, graph):
    return _with_extras(chance, ("", ""), graph.edges, has_header=False), _tied(graph), graph.edges


def every_pair(chance, graph):
    rows = [
        (one, other, str(int((one, other) in graph.edges))) for one in graph.nodes[:12] for other in graph.nodes[:12]
    ]
    edges = [(one, other) for one, other, tied in rows if tied == "1"]
    header = (*chance.choice(ENDS), chance.choice(["friend", "tie", "advice"]))
    return (_with_extras(chance, header, rows), graph.nodes[:12], edges) if edges else edge_list(chance, graph)


def matrix(chance, graph):
    tied, top = {*graph.edges, *(edge[::-1] for edge in graph.edges * chance.randint(0, 1))}, chance.choice([1, 9])
    rows = [
        [one, *(str(chance.randint(1, top) * ((one, other) in tied)) for other in graph.nodes)] for one in graph.nodes
    ]
    return [[chance.choice(["", "name"]), *graph.nodes], *rows], graph.nodes, graph.edges


def two_mode_matrix(chance, graph):
    clubs = [f"{name} club" for name in FIRST_NAMES[: chance.randint(3, 7)]]
    edges = [(node, club) for node in graph.nodes for club in clubs if chance.random() < 0.35]
    rows = [[node, *(str(int((node, club) in edges)) for club in clubs)] for node in graph.nodes]
    return [[chance.choice(["", "id"]), *clubs], *rows], graph.nodes + clubs, edges


def adjacency_list(chance, graph):
    return [[node, *graph.neighbours(node)] for node in graph.nodes], graph.nodes, graph.edges


def nominations(chance, graph):
    most, stem = max(2, *map(len, map(graph.neighbours, graph.nodes))), chance.choice(["friend", "Choice ", "nom_"])
    rows = [([node, *graph.neighbours(node)] + [""] * most)[: most + 1] for node in graph.nodes]
    header = [chance.choice(["name", "respondent", "pupil"]), *(f"{stem}{at + 1}" for at in range(most))]
    return _with_extras(chance, header, rows), graph.nodes, graph.edges


SHAPES = [edge_list, bare_edge_list, every_pair, matrix, two_mode_matrix, adjacency_list, nominations]


def random_table(shape, seed):
    """The text, and the set of nodes and the set of edges that it stands for."""
    chance = random.Random(seed)
    rows, nodes, edges = shape(chance, Graph(chance))
    separator = chance.choice(",;\t")
    return "".join(separator.join(row) + "\n" for row in rows), (set(nodes), set(map(frozenset, edges)))


def nodes_and_edges(network):
    ends = zip(*network.adjacency.nonzero(), strict=True)
    return set(network.labels), {frozenset((network.labels[one], network.labels[other])) for one, other in ends}
