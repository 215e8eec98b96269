"""Runs the study's experiments, or picks up their stored work, and reads the results back from disk."""

import sys
from pathlib import Path
from typing import Any

import polya_cli
from polya_cli import Result
from polya_cli.cli.output import progress_bar, save_targets_plot
from polya_cli.spec.load import load_spec
from polya_cli.spec.sources import Networks
from study.evidence import Curing, Evidence, Study

CONFIGS = Path(__file__).parent.parent / "configs"
# A network beyond the study's may be far larger, and `gradient` curing costs seconds a trial on it.
OTHER_CURING_TRIALS = 64


def run_study(results: Path, overrides: dict[str, Any]) -> Study:
    return Study(
        _evidence("sparse", "ba_sparse", "ba_sparse", results, overrides, overrides),
        _evidence("dense", "ba_dense", "ba_dense", results, overrides, overrides),
        _evidence("Facebook", "facebook", "facebook", results, overrides, overrides),
        Curing(_stored("small_curing", results / "small_curing", overrides)),
    )


def run_other(path: Path, results: Path) -> Evidence:
    """The Facebook experiments, on another network."""
    network = {"network": str(path.resolve())}
    return _evidence(path.name, "facebook", path.stem, results, network, network | {"trials": OTHER_CURING_TRIALS})


def _evidence(
    name: str, config: str, stem: str, results: Path, for_init: dict[str, Any], for_curing: dict[str, Any]
) -> Evidence:
    init = _stored(f"{config}_init", results / f"{stem}_init", for_init)
    curing = _stored(f"{config}_curing", results / f"{stem}_curing", for_curing)
    network = Networks().open(load_spec(results / f"{stem}_init" / "spec.yaml").cases[0].experiment.network)
    save_targets_plot(results / "paper" / f"targets_{stem}.png", network, ["inner", "layered", "dense", "pruned"])
    return Evidence(name + (" (stand-in)" if init.manifest["stand_in"] else ""), network, init, Curing(curing))


def _stored(config: str, folder: Path, overrides: dict[str, Any]) -> Result:
    print(f"Running {folder.name}", file=sys.stderr)
    with progress_bar(shown=True) as progress:
        polya_cli.run(
            CONFIGS / f"{config}.yaml", out=folder, overrides=overrides | {"name": folder.name}, progress=progress
        )
    return polya_cli.load(folder)
