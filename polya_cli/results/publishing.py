"""Writes a result into its folder, and draws a stored one again."""

import time
from dataclasses import replace
from pathlib import Path

from polya_cli.results.result import Result, data_files, read_result
from polya_cli.results.storage.folder import ResultFolder, open_folder
from polya_cli.runner.cases import Outcome


def write_result(
    result: Result, outcomes: list[Outcome], folder: ResultFolder, *, plots: bool, started: float
) -> Result:
    """`started` is the run's first `time.perf_counter()`."""
    writing = time.perf_counter()
    files = data_files(result, outcomes) | (_pictures(result) if plots else {})
    now = time.perf_counter()
    timings = result.manifest["timings"] | {"output": now - writing, "total": now - started}
    rounded = {phase: round(seconds, 3) for phase, seconds in timings.items()}
    manifest = folder.publish(result.manifest | {"timings": rounded}, files)
    return replace(result, manifest=manifest, folder=folder.path)


def redraw(path: Path) -> Path:
    """Returns the page's path."""
    result = read_result(path)
    with open_folder(path) as folder:
        folder.publish(result.manifest, _pictures(result))
    return path / "report.html"


def _pictures(result: Result) -> dict[str, bytes]:
    from polya_cli.results.pictures import picture_files

    return picture_files(result)
