"""Decisions within limits."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polya_cli
from benchmarks.timing import POLYA, Row, about, best_times, command, facebook_name, shipped, within
from polya_cli.network.generators import PostsAndUsers
from polya_cli.network.network import edge_ends


def rows() -> Iterator[Row]:
    facebook, name = shipped("facebook"), facebook_name()
    with tempfile.TemporaryDirectory() as folder:
        file, edges = Path(folder) / "facebook.csv", zip(*edge_ends(facebook), strict=True)
        file.write_text("source,target\n" + "".join(f"{one},{other}\n" for one, other in edges))
        (seconds,) = best_times(command(*POLYA, "allocate", file, "--policy", "horizon", "--sites", 50), rounds=2)
    yield about(f"`polya allocate --policy horizon --sites 50`: {name}", seconds, 10)

    small, large = (PostsAndUsers(users=987 * k, posts=376 * k, edges=2425 * k).build() for k in (1, 10))
    calls = (partial(polya_cli.allocate, network, "horizon", sites=50) for network in (small, large))
    before, after = best_times(*calls, rounds=2)
    yield about("Ten times the nodes and edges: `horizon` at 50 sites", after / before, 10, "times")

    (seconds,) = best_times(partial(polya_cli.allocate, facebook, "horizon", reach=0.2), rounds=2)
    yield Row(f"The least budget with which `horizon` reaches a rate of 0.2: {name}", f"{seconds:.2g} s")

    plans = (partial(polya_cli.allocate, facebook, "equilibrium", cap=cap) for cap in (100, None))
    capped, free = best_times(*plans, rounds=3)
    yield within(f"Init `equilibrium` under `cap: 100`, against the game with no cap: {name}", capped, free, 5)

    spec = {"network": facebook, "problem": "curing", "trials": 128, "policies": ["all-degree"]}
    cases = {"none": None, "50 sites": {"sites": 50}, "caps": {"cap": 40}, "whole balls": {"whole": True}}
    free, *limited = best_times(*(partial(polya_cli.run, spec | {"limits": one}) for one in cases.values()), rounds=2)
    ratios = ", ".join(f"{what} {seconds / free:.1f}×" for what, seconds in zip(list(cases)[1:], limited, strict=True))
    yield Row("The time of a curing heuristic's run within limits, against one with none", ratios)
