"""manifest.json: what was run, with what, and which files are the result's own."""

import hashlib
import json
import logging
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.basics.version import __version__
from polya_cli.model.process import PROCESS_VERSION
from polya_cli.runner.cases import Outcome
from polya_cli.spec.experiment import Spec

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

Manifest = dict[str, Any]

log = logging.getLogger(__name__)


def describe(spec: Spec, outcomes: list[Outcome], facts: dict[str, Any]) -> Manifest:
    """The top-level seed and network are those of the first case that finished."""
    cases = [_case(outcome) for outcome in outcomes]
    first = next(case for case in cases if case["failure"] is None)
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "networkx", "pandas")}
    return {
        "format_version": FORMAT_VERSION,
        "versions": {
            "polya-cli": __version__,
            "process": PROCESS_VERSION,
            "python": platform.python_version(),
        }
        | libraries,
        "name": spec.name,
        "seed": first["seed"],
        "network": first["network"],
        "stand_in": any(case["stand_in"] for case in cases),
        "notices": list(dict.fromkeys(notice for case in cases for notice in case["notices"])),
        **facts,
        "sweep": spec.swept,
        "cases": cases,
    }


def _case(outcome: Outcome) -> dict[str, Any]:
    experiment, network = outcome.case.experiment, outcome.network
    return {
        "values": outcome.case.values,
        "problem": experiment.problem,
        "steps": experiment.steps,
        "trials": experiment.trials,
        "seed": experiment.seed,
        "network": network
        and {
            "name": network.origin.name,
            "hash": network.digest,
            "nodes": network.nodes,
            "edges": network.edges,
            "format": network.origin.format,
            "notes": list(network.origin.notes),
        },
        "dataset": experiment.network.dataset,
        "stand_in": bool(network and network.origin.stands_in_for),
        "notices": outcome.notices,
        "failure": outcome.failure,
    }


def warn_of_changed_networks(spec: Spec, manifest: Manifest) -> None:
    """A result's own spec is run to get the same curves, which it cannot give if its network file has changed."""
    stored = spec.file and read_manifest(spec.file.parent)
    if not (spec.file and stored and spec.file.name in stored["files"]):
        return
    before, now = (
        {(case["network"]["name"], case["network"]["hash"]) for case in one["cases"] if case["network"]}
        for one in (stored, manifest)
    )
    for name in sorted({name for name, _ in before - now} & {name for name, _ in now - before}):
        log.warning(f"{name} is not the network that it was when {spec.file} was stored, so the curves differ.")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def manifest_bytes(manifest: Manifest) -> bytes:
    return (json.dumps(manifest, indent=2, ensure_ascii=False) + "\n").encode()


def read_manifest(folder: Path) -> Manifest | None:
    """None if there is none, or if the file of that name is someone else's."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        writer, version = manifest["versions"]["polya-cli"], manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder} holds a result in format {version}, written by polya-cli {writer}. "
            f"This is polya-cli {__version__}, which reads format {FORMAT_VERSION}. Upgrade it."
        )
    return manifest
