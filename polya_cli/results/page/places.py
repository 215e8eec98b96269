"""Where things happen: the page's network with the numbers on its nodes, and who gets the most."""

from typing import Any

import numpy as np
import pandas as pd

from polya_cli.basics.wording import counted
from polya_cli.files.visible import visible
from polya_cli.networks.network import Network
from polya_cli.results.figures.backdrop import with_name
from polya_cli.results.figures.positions import positions
from polya_cli.results.figures.ties import drawn_ties, thickness, ties_key
from polya_cli.results.page.chart import numbers
from polya_cli.results.ranking import Ranking
from polya_cli.results.words.table import Rows

TOP_NODES = 15
# These bound the page's size: nodes × policies over all cases, and what is shown of the attributes.
_MAX_VALUES, _MAX_ATTRIBUTES, _MAX_LETTERS = 100_000, 20, 120


def mapped_cases(cases: list[Ranking]) -> list[Ranking]:
    """The first cases, as far as there is room for their nodes."""
    network = cases[0].result._network
    if network is None:
        return []
    values = np.cumsum([network.nodes * len(case.summary) for case in cases])
    return cases[: max(1, int(np.count_nonzero(values <= _MAX_VALUES)))]


def map_data(cases: list[Ranking]) -> dict[str, Any]:
    network, views = cases[0].result._network, cases[0].result._views
    assert network is not None and views is not None
    places, ties, drawn = positions(network), drawn_ties(network), views["neighbours"].notna().to_numpy()
    xs, ys = np.round(places.T * 5000 / max(np.abs(places).max(), 1e-9)).astype(int).tolist()

    def layers(case: Ranking, policy: str) -> dict[str, Any]:
        def column(table: str, name: str, digits: int) -> list[float | None]:
            return numbers(case.by_node(table, policy, views["node"])[name].to_numpy(float)[drawn], digits)

        moments = ("early", "late") if case.facts.get("spending_steps") and case.result.spending is not None else ()
        offers = {moment: column("spending", moment, 3) for moment in moments}
        return {"amount": column("allocations", "amount", 5), "exposure": column("nodes", "exposure", 3), **offers}

    return {
        "labels": [visible(label) for label in network.labels],
        "names": network.names and [_cell(name) for name in network.names],
        "x": xs,
        "y": ys,
        "degree": views["degree"][drawn].tolist(),
        "attributes": [
            [visible(name), [_cell(value) for value in values]]
            for name, values in list(network.attributes.items())[:_MAX_ATTRIBUTES]
        ],
        "ties": {
            "first": ties.first.tolist(),
            "second": ties.second.tolist(),
            "width": thickness(ties).tolist(),
            "way": np.sign(ties.forward - ties.backward).astype(int).tolist(),
        },
        "cases": [
            {"sizes": _sizes(case), "policies": [layers(case, policy) for policy in case.summary["policy"]]}
            for case in cases
        ],
    }


def _sizes(case: Ranking) -> dict[str, str]:
    """What the nodes can be sized by."""
    steps = case.facts.get("spending_steps", ()) if case.result.spending is not None else ()
    moments = {when: f"mean offer {when} (step {step})" for when, step in zip(("early", "late"), steps, strict=False)}
    return {"amount": "allocation" if case.facts["problem"] == "init" else "first offer", **moments}


def _cell(value: Any) -> str:
    text = "" if value is None else f"{value:.15g}" if isinstance(value, float) else visible(str(value))
    return text if len(text) <= _MAX_LETTERS else text[:_MAX_LETTERS] + "…"


def map_hints(cases: list[Ranking], mapped: list[Ranking], film: dict[str, Any] | None) -> list[str]:
    """What is left out, and how to read the rest."""
    network, whole = cases[0].result._network, cases[0].facts["network"]["nodes"]
    assert network is not None
    steps = sum(map(len, film["steps"])) if film else 0
    hints = {
        f"This is a part of the network: the {network.nodes:,} of its {whole:,} nodes that get the most, or among "
        "equals have the most ties, and the ties between them.": network.nodes < whole,
        ties_key(network, arrows_on_zoom=True): True,
        "The network and the amounts are the first replicate's.": any(case.replicates > 1 for case in mapped),
        f"Only the first {counted(len(mapped), 'case')} can be shown on the network.": len(mapped) < len(cases),
        f"The first {_MAX_ATTRIBUTES} attributes are shown.": len(network.attributes) > _MAX_ATTRIBUTES,
        "There is room for only some of the recorded steps: node_curves.parquet has them all.": film
        and steps < sum(case.facts["steps"] for case, some in zip(mapped, film["steps"], strict=True) if some),
    }
    return [hint for hint, holds in hints.items() if holds and hint]


def top_nodes(case: Ranking) -> dict[str, Rows]:
    """By policy, best first."""
    table = case.table_of("allocations")
    assert table is not None
    groups = dict(iter(table.groupby("policy")))
    names = _names(case.result._network)
    return {policy: _top(groups.get(policy, table[:0]), names) for policy in case.summary["policy"]}


def _names(network: Network | None) -> dict[str, str]:
    return dict(zip(network.labels, network.names, strict=True)) if network and network.names else {}


def _top(rows: pd.DataFrame, names: dict[str, str]) -> Rows:
    amounts = np.nan_to_num(rows["amount"].to_numpy(float))
    total, largest = amounts.sum(), np.argsort(-amounts, kind="stable")[:TOP_NODES]
    return [
        {
            "node": visible(with_name(node, names.get(node))),
            "amount": f"{amount:,.5g}" if amount < 1e4 else f"{amount:,.0f}",
            "share of the budget": f"{100 * amount / total:.3g}%",
        }
        for node, amount in zip(rows["node"].iloc[largest], amounts[largest], strict=True)
        if amount > 1e-9 * total
    ]
