"""Public files, as their owners saved them."""

import csv

import pytest
from scipy.sparse.csgraph import connected_components

from polya_cli.errors import InputError
from polya_cli.io.files import read_file
from polya_cli.io.options import ReadOptions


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


@pytest.mark.parametrize("folder", ["awkward", "more"])
def test_every_awkward_file_has_its_outcome(public_file, folder):
    with public_file(f"{folder}/expected.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    wrong = {}
    for row in rows:
        counts = (int(row["nodes"] or 0), int(row["edges"] or 0))
        options = ReadOptions(min_weight=float(row["options"].split()[1]) if row.get("options") else None)
        try:
            network = read_file(public_file(f"{folder}/{row['file']}"), options)
            outcomes = {"read", "doubt"} if (network.nodes, network.edges) == counts else set()
            outcomes |= {"warn"} if network.origin.warnings and (outcomes or "doubt" in row["outcome"]) else set()
        except InputError as error:
            offered = counts in [(suggested.nodes, suggested.edges) for suggested in getattr(error, "suggestions", ())]
            outcomes = {"refuse", "doubt"} if offered else {"refuse"}
            outcomes |= {"name"} if "That is not read" in str(error) else set()
        if outcomes.isdisjoint(row["outcome"].split(" or ")):
            wrong[row["file"]] = outcomes
    assert len(rows) > 10
    assert wrong == {}


def test_the_facebook_matrix(public_file):
    network = read_file(public_file("fb-adjacency-matrix.csv"))
    assert (network.nodes, network.edges, network.origin.format) == (1363, 2425, "matrix")
    assert network.origin.notes == ()
