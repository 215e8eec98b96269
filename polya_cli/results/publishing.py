"""Writes a result into its folder, and draws a stored one again. The tables are in place before anything is drawn."""

import logging
import time
from dataclasses import replace
from pathlib import Path

from polya_cli.basics.errors import PolyaError
from polya_cli.files.atomic import write_atomically
from polya_cli.reading.kept import kept_network_bytes
from polya_cli.results.result import Result, figure_failures
from polya_cli.results.storage.folder import ResultFolder, open_folder
from polya_cli.results.storage.manifest import Manifest
from polya_cli.results.storage.names import PAGE, SPEC, SPENDING, TABLES, TRIALS, VIEWS
from polya_cli.results.storage.recordings import write_recording
from polya_cli.results.storage.tables import write_parquet, write_table
from polya_cli.results.stored import read_result, stored_recordings
from polya_cli.spec.network_source import KEPT_NETWORK

log = logging.getLogger(__name__)


def write_result(result: Result, folder: ResultFolder, *, plots: bool, started: float) -> Result:
    """`started` is the run's first `time.perf_counter()`. A figure that fails is among the result's `failures`."""
    writing = time.perf_counter()

    def timed(manifest: Manifest) -> Manifest:
        now = time.perf_counter()
        timings = manifest["timings"] | {"output": now - writing, "total": now - started}
        return manifest | {"timings": {phase: round(seconds, 3) for phase, seconds in timings.items()}}

    _write_data(folder.staging(), result)
    manifest = folder.publish(timed(result.manifest), keep_pictures=not plots)
    result = replace(
        result, manifest=manifest, folder=folder.path, _recordings=stored_recordings(folder.path, manifest)
    )
    return replace(result, manifest=folder.publish_pictures(timed(_draw(result, folder)))) if plots else result


def redraw(path: Path) -> Path:
    """Returns the page's path. If anything cannot be drawn, the rest is, and then that is an error."""
    result = read_result(path, needed=("curves", "summary"))
    with open_folder(path) as folder:
        manifest = folder.publish_pictures(_draw(result, folder))
    if failures := figure_failures(manifest.get("failed_figures", {})):
        raise PolyaError("\n  ".join(["Not everything could be redrawn. The rest is in place:", *failures]))
    return path / PAGE


def _write_data(place: Path, result: Result) -> None:
    write_atomically(place / SPEC, result.spec.encode())
    for name in TABLES:
        write_table(place, name, getattr(result, name))
    for name, table in ((TRIALS, result.trials), (SPENDING, result.spending), (VIEWS, result._views)):
        if table is not None:
            write_parquet(place / name, table)
    for name, recording in result._recordings.items():
        write_recording(place / f"{name}.parquet", recording)
    if network := result._kept_network:
        write_atomically(place / KEPT_NETWORK, kept_network_bytes(network))


def _draw(result: Result, folder: ResultFolder) -> Manifest:
    """Stages the pictures, and returns the manifest with those that failed."""
    from polya_cli.results.pictures import picture_files

    files, failed = picture_files(result)
    place, taken = folder.staging(), folder.taken(files.keys())
    folder.require_free({PAGE})
    for name in taken:
        log.warning(f"{folder.path / name} is a file of yours, so that figure is not written. Rename it to get both.")
    for name in files.keys() - taken:
        write_atomically(place / name, files[name])
    rest = {key: value for key, value in result.manifest.items() if key != "failed_figures"}
    return rest | ({"failed_figures": failed} if failed else {})
