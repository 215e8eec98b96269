"""Writes a graph in every format that can hold it, in the order of its `nodes` and `edges`.

Each of `WRITERS` takes a Graph and a folder, and gives the path it wrote. The graph must have an edge.
Its labels may be anything, except for the writers in `NUMBERED`, which need "0", "1", ... in any order.
"""

import bz2
import csv
import gzip
import json
import lzma
import zipfile
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse


class Graph(NamedTuple):
    nodes: list[str]
    edges: list[tuple[str, str]]

    def rows(self):
        """A list of edges has no place for a node on its own but a self-loop."""
        linked = {node for edge in self.edges for node in edge}
        return [*self.edges, *((node, node) for node in self.nodes if node not in linked)]

    def networkx(self):
        graph = nx.Graph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.edges)
        return graph

    def matrix(self, order=None):
        return nx.to_numpy_array(self.networkx(), order or self.nodes, dtype=int)

    def numbered_matrix(self):
        return self.matrix(sorted(self.nodes, key=int))

    def frame(self):
        return pd.DataFrame(self.rows(), columns=["source", "target"])


def _delimited(path, rows, delimiter=",", encoding="utf-8", quoting=csv.QUOTE_NONNUMERIC):
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(rows)


def _edge_list(graph, path, **options):
    _delimited(path, [("source", "target"), *graph.rows()], **options)


def _compressed(module):
    def write(graph, path):
        _edge_list(graph, path)
        path.write_bytes(module.compress(path.read_bytes()))

    return write


def _zip(graph, path):
    _edge_list(graph, path)
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/edges.csv", content)


def _contacts(graph, path):
    _delimited(path, [(1_400_000_000 + 20 * at, *row) for at, row in enumerate(graph.rows())], "\t")


def _labelled_matrix(graph, path):
    rows = ([node, *row] for node, row in zip(graph.nodes, graph.matrix().tolist(), strict=True))
    _delimited(path, [["", *graph.nodes], *rows])


def _adjacency_list(graph, path):
    _delimited(path, ([node, *others] for node, others in graph.networkx().adjacency()), " ")


def _gdf(graph, path):
    def quoted(*names):
        return ",".join('"' + name.replace('"', '""') + '"' for name in names)

    lines = ["nodedef>name VARCHAR", *map(quoted, graph.nodes), "edgedef>node1 VARCHAR,node2 VARCHAR"]
    path.write_text("\n".join(lines + [quoted(*edge) for edge in graph.edges]), encoding="utf-8")


def _pajek(graph, path):
    number = {node: at + 1 for at, node in enumerate(graph.nodes)}
    vertices = [f"{at} {json.dumps(node, ensure_ascii=False)}" for node, at in number.items()]
    edges = [f"{number[first]} {number[second]}" for first, second in graph.edges]
    path.write_text("\n".join([f"*Vertices {len(number)}", *vertices, "*Edges", *edges]), encoding="utf-8")


def _json_by_id(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph.networkx(), edges="edges")))


def _json_by_position(graph, path):
    at = graph.nodes.index
    links = [{"source": at(first), "target": at(second)} for first, second in graph.edges]
    path.write_text(json.dumps({"nodes": [{"name": node} for node in graph.nodes], "links": links}))


def _mat(graph, path):
    matrix, names = scipy.sparse.csc_array(graph.matrix().astype(float)), np.array(graph.nodes)
    scipy.io.savemat(path, {"Problem": {"A": matrix, "aux": {"nodename": names}}}, do_compression=True)


def _xlsx(graph, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        graph.frame().to_excel(book, index=False)
        for row in book.sheets["Sheet1"].rows:
            for cell in row:
                cell.data_type = "s"  # Or else =A1 is stored as a formula.


def _writer(name, write):
    def to_folder(graph, folder):
        write(graph, folder / name)
        return folder / name

    return to_folder


_ANY_LABELS = {
    "edges.csv": _edge_list,
    "semicolons.csv": lambda graph, path: _edge_list(graph, path, delimiter=";", encoding="utf-8-sig"),
    "utf16.tsv": lambda graph, path: _edge_list(graph, path, delimiter="\t", encoding="utf-16"),
    "edges.csv.gz": _compressed(gzip),
    "edges.csv.bz2": _compressed(bz2),
    "edges.csv.xz": _compressed(lzma),
    "edges.zip": _zip,
    "pandas.csv": lambda graph, path: graph.frame().to_csv(path),
    "contacts.txt": _contacts,
    "labelled-matrix.csv": _labelled_matrix,
    "graph.adjlist": _adjacency_list,
    "graph.gml": lambda graph, path: nx.write_gml(graph.networkx(), path),
    "graph.graphml": lambda graph, path: nx.write_graphml(graph.networkx(), path),
    "graph.gexf": lambda graph, path: nx.write_gexf(graph.networkx(), path),
    "graph.gdf": _gdf,
    "graph.net": _pajek,
    "ids.json": _json_by_id,
    "positions.json": _json_by_position,
    "graph.mat": _mat,
    "edges.parquet": lambda graph, path: graph.frame().to_parquet(path),
    "edges.xlsx": _xlsx,
}
_NUMBERED = {
    "snap.txt": lambda graph, path: path.write_text(
        "# FromNodeId\tToNodeId\n" + "".join(f"{first} {second}\n" for first, second in graph.rows())
    ),
    "matrix.csv": lambda graph, path: np.savetxt(path, graph.numbered_matrix(), delimiter=","),
    "matrix.npy": lambda graph, path: np.save(path, graph.numbered_matrix()),
    "sparse.npz": lambda graph, path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(graph.numbered_matrix())),
}
NUMBERED = frozenset(_NUMBERED)
WRITERS = {name: _writer(name, write) for name, write in (_ANY_LABELS | _NUMBERED).items()}


def write_matrix_market(graph, folder):
    """Apart from `WRITERS`, since its nodes are always "1", "2", ..."""
    scipy.io.mmwrite(folder / "graph.mtx", scipy.sparse.coo_array(graph.numbered_matrix()))
    return folder / "graph.mtx"
