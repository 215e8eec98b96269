"""A result, and how it is built from a run's outcomes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from polya_cli.network.network import Network
from polya_cli.results.folder import TABLES
from polya_cli.results.provenance import describe, warn_of_changes
from polya_cli.results.tables import Recording, from_chunks
from polya_cli.results.views import drawn_network, views_table
from polya_cli.runner.experiment import CaseResult
from polya_cli.spec.schema import RECORDINGS, Spec, case_title
from polya_cli.utils.text import listed


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The tables of a run, its manifest, and the text of its resolved spec. A table that it lacks is None."""

    curves: pd.DataFrame
    summary: pd.DataFrame
    allocations: pd.DataFrame
    nodes: pd.DataFrame
    manifest: dict[str, Any]
    spec: str
    folder: Path | None = None
    _views: pd.DataFrame | None = None
    trials: pd.DataFrame | None = None
    spending: pd.DataFrame | None = None
    _recordings: dict[str, Recording] = field(default_factory=dict)
    # Of a run whose network has no file.
    _kept_network: Network | None = None
    # For a stored result: the files that have been changed, and why each table that could not be read could not.
    _changed: list[str] = field(default_factory=list)
    _unread: dict[str, str] = field(default_factory=dict)

    @cached_property
    def trial_curves(self) -> pd.DataFrame | None:
        """Read at its first use, since it may be large."""
        return self._recorded("trial_curves")

    @cached_property
    def node_curves(self) -> pd.DataFrame | None:
        """Read at its first use, since it may be large."""
        return self._recorded("node_curves")

    def _recorded(self, name: str) -> pd.DataFrame | None:
        pieces = list(self._recordings[name]()) if name in self._recordings else []
        return pa.concat_tables(pieces).to_pandas() if pieces else None

    @cached_property
    def _compared(self) -> pd.DataFrame:
        """Each case's policies, in the spec's order."""
        return self.curves[[*self.manifest["sweep"], "policy"]].drop_duplicates()

    @cached_property
    def _network(self) -> Network | None:
        return None if self._views is None else drawn_network(self._views)

    @property
    def notices(self) -> list[str]:
        """Stand-ins, approximations, and solvers that stopped short."""
        return list(self.manifest["notices"])

    @property
    def failures(self) -> list[str]:
        """The cases, policies and figures that failed, and why."""
        return self._run_failures + figure_failures(self.manifest.get("failed_figures", {}))

    @property
    def _run_failures(self) -> list[str]:
        return [
            f"{case_title(case['values'])}: {why}" if case["values"] else why
            for case in self.manifest["cases"]
            for why in _failures(case)
        ]

    def __repr__(self) -> str:
        return f"<Result {self.manifest['name']}: {len(self.summary)} rows of summary>"


def _failures(case: dict[str, Any]) -> list[str]:
    return [case["failure"]] * bool(case["failure"]) + [
        why if f"policy '{label}'".lower() in why.lower() else f"Policy '{label}' failed: {why}"
        for label, why in case.get("failed_policies", {}).items()
    ]


def figure_failures(failed: dict[str, str]) -> list[str]:
    """From each file's reason to a sentence for each reason."""
    names = {why: [name for name in failed if failed[name] == why] for why in failed.values()}
    return [f"{listed(files)} could not be drawn: {why}" for why, files in names.items()]


def assemble(spec: Spec, outcomes: list[CaseResult], facts: dict[str, Any], folder: Path | None = None) -> Result:
    def joined(name: str) -> Any:
        parts = [_table(one, name, with_names) for one in outcomes if name in one.tables]
        return pd.concat(parts, ignore_index=True) if parts else None

    def recorded(name: str) -> list[tuple[Callable[[], Any], dict[str, Any]]]:
        return [(one.recordings[name], one.case.values) for one in outcomes if name in one.recordings]

    with_names = any(one.network and one.network.names for one in outcomes)
    manifest = describe(spec, outcomes, facts)
    warn_of_changes(spec, manifest, folder)
    homeless = (one.whole_network for one in outcomes if one.case.experiment.network.has_no_file)
    return Result(
        **{name: joined(name) for name in (*TABLES, "trials", "spending")},
        manifest=manifest,
        spec=spec.text(folder),
        folder=folder,
        _views=_views([one for one in outcomes if one.tables]) if folder else None,
        _recordings={name: from_chunks(cases) for name in RECORDINGS if (cases := recorded(name))},
        _kept_network=next(filter(None, homeless), None),
    )


def _table(outcome: CaseResult, name: str, with_names: bool) -> pd.DataFrame:
    table, network = outcome.tables[name], outcome.network
    if with_names and network and "node" in table:
        names = dict(zip(network.labels, network.names or (), strict=False))
        table = table.assign(name=table["node"].map(names).fillna("").astype(str))
    return table.assign(**outcome.case.values)


def _views(finished: list[CaseResult]) -> pd.DataFrame | None:
    """None for a sweep whose cases differ in their network."""
    network = finished[0].network
    if network is None or any(one.network and one.network.digest != network.digest for one in finished):
        return None
    amounts = finished[0].tables["allocations"]["amount"].to_numpy().reshape(-1, network.nodes)
    return views_table(network, finished[0].uniform_exposure, amounts.max(axis=0))
