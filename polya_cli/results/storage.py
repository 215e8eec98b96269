"""Reads a result back from its folder, which people may have touched.

Writes a result into its folder, and draws a stored one again. The tables are in place before anything is drawn.
"""

import logging
import shlex
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from polya_cli.errors import InputError, PolyaError
from polya_cli.io.formats.node_link import kept_network_bytes
from polya_cli.results.folder import (
    MANIFEST,
    PAGE,
    SPEC,
    SPENDING,
    TABLES,
    TRIALS,
    VIEWS,
    Manifest,
    ResultFolder,
    checksum,
    manifest_fault,
    open_folder,
    read_manifest,
)
from polya_cli.results.result import Result, figure_failures
from polya_cli.results.tables import (
    NEEDED,
    REMEDY,
    Recording,
    from_file,
    read_csv,
    read_resaved,
    respelt,
    write_parquet,
    write_recording,
    write_table,
)
from polya_cli.spec.schema import KEPT_NETWORK, RECORDINGS, case_title
from polya_cli.utils.files import write_atomically

log = logging.getLogger(__name__)

_COLUMNS = NEEDED | {
    "trials": "policy trial final_rate expected_rate",
    "spending": "policy node early late",
    "views": "node degree uniform_exposure",
}


def read_result(folder: Path, needed: tuple[str, ...] = TABLES) -> Result:
    """A table that cannot be read is an error if it is `needed`. Any other is named in a warning, and is None."""
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{folder} is not a result folder: it has no {MANIFEST} of ours. Name one that `polya run` wrote."
        )
    if fault := manifest_fault(folder):
        log.warning(f"{fault} Meanwhile the copy that the run kept is read.")
    reader = _Reader(folder, manifest)
    tables: dict[str, Any] = {}
    unread = {}
    for name in _COLUMNS:
        try:
            tables[name] = reader.table(name)
        except InputError as error:
            if name in needed:
                raise
            log.warning(str(error))
            tables[name], unread[name] = None, str(error)
    for name in TABLES:
        if f"{name}.csv" in reader.changed and tables[name] is not None:
            tables[name] = _with_known_labels(tables[name], tables, manifest)
    tables["summary"] = _matched(tables["summary"], tables["curves"], manifest, folder / "summary.csv")
    return Result(
        _views=tables.pop("views"),
        **tables,
        manifest=manifest,
        spec=reader.spec(),
        folder=folder,
        _recordings=stored_recordings(folder, manifest),
        _changed=reader.changed,
        _unread=unread,
    )


class _Reader:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._sums, self._swept = folder, manifest["files"], manifest["cases"][0]["values"]
        self.changed: list[str] = []

    def table(self, name: str) -> pd.DataFrame | None:
        """From Parquet if it can be, and else from CSV."""
        files = [file for file in (f"{name}.parquet", f"{name}.csv") if file in self._sums]
        for file in files[:-1]:
            try:
                return self._read(self._folder / file)
            except InputError as error:
                log.warning(f"{error} Meanwhile {files[-1]} is read.")
        if not files and name not in TABLES:
            return None
        return self._read(self._folder / (files or [f"{name}.csv"])[-1])

    def _read(self, path: Path) -> pd.DataFrame:
        texts = ["policy", "node", "name", *(key for key, value in self._swept.items() if isinstance(value, str))]
        try:
            is_intact = self._is_intact(path)
            if path.suffix == ".csv":
                return read_csv(path, texts) if is_intact else read_resaved(path, self._swept)
            return _with_columns(pd.read_parquet(path), path, [] if path.stem == "views" else list(self._swept))
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{path} is missing. Put it back, or run the experiment again.") from None
        except (ValueError, OSError, pa.ArrowException) as error:
            again = shlex.join(["polya", "run", str(self._folder / SPEC), "--out", str(self._folder)])
            raise InputError(f"{path} is damaged. Rebuild it with `{again}`.") from error

    def spec(self) -> str:
        path = self._folder / SPEC
        try:
            self._is_intact(path)
            return path.read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            log.warning(f"{path} cannot be read ({error.strerror}), so the result has no spec. Put it back.")
            return ""

    def _is_intact(self, path: Path) -> bool:
        if checksum(path) == self._sums.get(path.name):
            return True
        log.warning(f"{path} has been changed since the run wrote it.")
        self.changed.append(path.name)
        return False


def _with_columns(table: pd.DataFrame, path: Path, swept: list[str]) -> pd.DataFrame:
    if lacking := [name for name in [*_COLUMNS[path.stem].split(), *swept] if name not in table]:
        raise InputError(f"{path} has no column '{lacking[0]}'. {REMEDY}")
    return table


def _with_known_labels(table: pd.DataFrame, tables: dict[str, Any], manifest: Manifest) -> pd.DataFrame:
    swept = {key: [case["values"][key] for case in manifest["cases"]] for key in manifest["sweep"]}
    known = {key: values for key, values in swept.items() if isinstance(values[0], str)}
    known |= {"policy": tables["curves"]["policy"], "node": [] if tables["views"] is None else tables["views"]["node"]}
    return table.assign(**{name: respelt(table[name], labels) for name, labels in known.items() if name in table})


def _matched(summary: pd.DataFrame, curves: pd.DataFrame, manifest: Manifest, path: Path) -> pd.DataFrame:
    """A ranking is true only if every policy is in it, once."""
    keys = [*manifest["sweep"], "policy"]
    wanted, found = (pd.MultiIndex.from_frame(table[keys]) for table in (curves.drop_duplicates(keys), summary))
    for rows, fault in ((wanted[~wanted.isin(found)], "no row"), (found[found.duplicated()], "two rows")):
        if len(rows) and rows[0] in wanted:
            raise InputError(f"{path} has {fault} for {case_title(dict(zip(keys, rows[0], strict=True)))}. {REMEDY}")
    if not (known := found.isin(wanted)).all():
        log.warning(f"{path} has a row '{found[~known][0][-1]}' that is none of the run's, and is left out.")
    return summary[known].reset_index(drop=True)


def stored_recordings(folder: Path, manifest: Manifest) -> dict[str, Recording]:
    sums = {name: manifest["files"].get(f"{name}.parquet") for name in RECORDINGS}
    return {name: partial(_pieces, folder.absolute() / f"{name}.parquet", one) for name, one in sums.items() if one}


def _pieces(path: Path, expected: str) -> Iterator[pa.Table]:
    """By the time it is asked for, a later run may have moved the file to the history."""
    places = (place for place in (path, *sorted(path.parent.glob(f"history*/*/{path.name}"))) if place.is_file())
    found = next((place for place in places if checksum(place) == expected), None)
    if found is None:
        raise InputError(f"{path} is missing, or is not the file that this run wrote. Run the experiment again.")
    return from_file(found)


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
