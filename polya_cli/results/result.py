"""A result: built from a run's outcomes, turned into files, and read back from them."""

from __future__ import annotations

import json
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polya_cli.basics.errors import InputError
from polya_cli.networks.network import Network
from polya_cli.networks.structure import edge_ends
from polya_cli.results.figures.positions import is_drawable
from polya_cli.results.storage.manifest import (
    MANIFEST,
    Manifest,
    checksum,
    describe,
    read_manifest,
    warn_of_changed_networks,
)
from polya_cli.results.storage.tables import TABLES, parquet_bytes, read_table, table_files
from polya_cli.runner.cases import Outcome
from polya_cli.spec.experiment import KEPT_NETWORK, Spec, case_title

log = logging.getLogger(__name__)

SPEC, VIEWS = "spec.yaml", "views.parquet"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The four tables of a run, its manifest, and the text of its resolved spec."""

    curves: pd.DataFrame
    summary: pd.DataFrame
    allocations: pd.DataFrame
    nodes: pd.DataFrame
    manifest: dict[str, Any]
    spec: str
    folder: Path | None = None
    # What the network pictures need: node, degree, uniform_exposure and, if it is drawn, neighbours.
    _views: pd.DataFrame | None = field(default=None)

    @property
    def notices(self) -> list[str]:
        """Stand-ins, approximations, and solvers that stopped short."""
        return list(self.manifest["notices"])

    @property
    def failures(self) -> list[str]:
        """The cases of a sweep that failed, and why."""
        return [
            f"{case_title(case['values'])}: {case['failure']}" for case in self.manifest["cases"] if case["failure"]
        ]

    def __repr__(self) -> str:
        return f"<Result {self.manifest['name']}: {len(self.summary)} rows of summary>"


def assemble(spec: Spec, outcomes: list[Outcome], facts: dict[str, Any], folder: Path | None = None) -> Result:
    def joined(name: str) -> pd.DataFrame:
        parts = [outcome.tables[name].assign(**outcome.case.values) for outcome in outcomes if outcome.tables]
        return pd.concat(parts, ignore_index=True)

    text = spec.text(folder)
    manifest = describe(spec, outcomes, facts)
    warn_of_changed_networks(spec, manifest)
    return Result(
        **{name: joined(name) for name in TABLES},
        manifest=manifest,
        spec=text,
        folder=folder,
        _views=None if spec.swept else _views(outcomes[0]),
    )


def _views(outcome: Outcome) -> pd.DataFrame:
    network = outcome.network
    assert network is not None
    views = pd.DataFrame(
        {"node": network.labels, "degree": network.degree, "uniform_exposure": outcome.uniform_exposure}
    )
    if is_drawable(network):
        views["neighbours"] = np.split(network.indices, network.indptr[1:-1])
    return views


def data_files(result: Result, outcomes: list[Outcome]) -> dict[str, bytes]:
    files = {SPEC: result.spec.encode()}
    for name in TABLES:
        files |= table_files(name, getattr(result, name))
    if result._views is not None:
        files[VIEWS] = parquet_bytes(result._views)
    for outcome in outcomes:
        if outcome.network and outcome.case.experiment.network.has_no_file:
            files[KEPT_NETWORK] = _node_link(outcome.network)
            break
    return files


def _node_link(network: Network) -> bytes:
    labels, pairs = network.labels, zip(*edge_ends(network), strict=True)
    links = [{"source": labels[one], "target": labels[other]} for one, other in pairs]
    return json.dumps({"nodes": [{"id": label} for label in labels], "links": links}).encode()


def read_result(folder: Path) -> Result:
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{folder} is not a result folder: it has no {MANIFEST} of ours. Name one that `polya run` wrote."
        )
    text_columns = [key for key, value in manifest["cases"][0]["values"].items() if isinstance(value, str)]

    def table(name: str) -> pd.DataFrame:
        file = f"{name}.parquet" if f"{name}.parquet" in manifest["files"] else f"{name}.csv"
        try:
            return read_table(_verified(folder, file, manifest), text_columns)
        except InputError:
            raise
        except (ValueError, OSError) as error:
            raise InputError(f"{folder / file} is damaged. Run {folder / SPEC} again to rebuild it.") from error

    return Result(
        **{name: table(name) for name in TABLES},
        manifest=manifest,
        spec=_verified(folder, SPEC, manifest).read_text(encoding="utf-8"),
        folder=folder,
        _views=table("views") if VIEWS in manifest["files"] else None,
    )


def _verified(folder: Path, file: str, manifest: Manifest) -> Path:
    path = folder / file
    if not path.is_file():
        raise InputError(f"{path} is missing. Put it back, or run the experiment again.")
    if checksum(path.read_bytes()) != manifest["files"].get(file):
        log.warning(f"{path} has been changed since the run wrote it.")
    return path
