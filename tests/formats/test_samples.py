"""Public files, as their owners saved them."""

import csv

from scipy.sparse.csgraph import connected_components

from polya_cli.reading.files import read_file


def test_every_sample_gives_its_counts_with_no_options(public_file):
    with public_file("samples.tsv").open(encoding="utf-8") as file:
        samples = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    expected, found = {}, {}
    for sample in samples:
        name = sample["file"]
        network = read_file(public_file(f"samples/{name}"))
        count, members = connected_components(network.adjacency)
        found[name] = [network.nodes, network.edges, count, max(map(list(members).count, set(members)))]
        expected[name] = [int(sample[key]) for key in ("nodes", "edges", "components", "largest_component")]
    assert len(found) == 20
    assert found == expected


def test_the_facebook_matrix(public_file):
    network = read_file(public_file("fb-adjacency-matrix.csv"))
    assert (network.nodes, network.edges, network.origin.format) == (1363, 2425, "matrix")
    assert network.origin.notes == ()
