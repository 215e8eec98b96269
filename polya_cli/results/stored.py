"""Reads a result back from its folder, which people may have touched."""

import logging
import shlex
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from polya_cli.basics.errors import InputError
from polya_cli.results.result import Result
from polya_cli.results.storage.manifest import Manifest, checksum, manifest_fault, read_manifest
from polya_cli.results.storage.names import MANIFEST, SPEC, TABLES
from polya_cli.results.storage.recordings import Recording, from_file
from polya_cli.results.storage.resaved import NEEDED, REMEDY, read_resaved, respelt
from polya_cli.results.storage.tables import read_csv
from polya_cli.spec.experiment import RECORDINGS, case_title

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
