"""Checks the `network` key of a spec."""

import dataclasses
import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from polya_cli.errors import InputError, as_keys, suggestion
from polya_cli.io import datasets
from polya_cli.io.catalogue import FORMATS
from polya_cli.io.opening import check_read_already
from polya_cli.io.options import LARGEST_WEIGHT, ReadOptions
from polya_cli.io.paths import existing_file
from polya_cli.network.generators import GENERATORS, Generator
from polya_cli.network.network import Network
from polya_cli.spec.document import Document
from polya_cli.spec.fields import Section, Text, checked, one_of, shown
from polya_cli.spec.schema import (
    STANDARD_INPUT,
    NetworkSource,
)
from polya_cli.spec.yaml_reader import KeyPath

_PATH = ("network",)
_KINDS = ("file", "dataset", "generator", "sequence")
_DIRECTIONS: dict[str, bool | str] = {"true": True, "yes": True, "false": False, "no": False, "reverse": "reverse"}
# What is left to do once a graph from Python has become a Network.
_AFTER_READING = ("self_weight", "missing_ties", "node_table")


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if type(value) in (int, float) else value


def _direction(value: Any) -> bool | str:
    word = str(value).strip().lower()
    if word not in _DIRECTIONS:
        raise ValueError(f"expected true, false or reverse, but found {shown(value)}")
    return _DIRECTIONS[word]


def _missing_value(value: Any) -> str:
    if type(value) not in (str, int, float):
        raise ValueError(f"expected a value such as NA or -99, but found {shown(value)}. Put it in quotes")
    return str(value).strip()


def _number(highest: float) -> PlainValidator:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not 0 <= value <= highest:
            raise ValueError(f"expected a number from 0 to {highest:g}, but found {shown(value)}")
        return value

    return PlainValidator(check)


def _moment(value: Any) -> float | str:
    """A time or a duration. What it means depends on the file, so the reader checks the rest."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if type(value) not in (str, int, float):
        raise ValueError(f"expected a number, or text such as 20min or 2024-03-01 09:00, but found {shown(value)}")
    return value


class _AnyNetwork(Section):
    largest_component: bool = False
    exact_centrality: bool = False
    weighted: bool | None = None
    directed: Annotated[Any, PlainValidator(_direction)] | None = None
    self_weight: Annotated[float, _number(LARGEST_WEIGHT)] | None = None
    missing_ties: Annotated[float, _number(1)] | None = None
    node_table: Any = None


class _Reading(_AnyNetwork):
    format: Annotated[str, one_of(*FORMATS)] | None = None
    columns: Annotated[tuple[Text, ...], BeforeValidator(_listed)] | None = None
    header: bool | None = None
    sheet: Text | None = None
    variable: Text | None = None
    encoding: Text | None = None
    min_weight: Annotated[float, Field(allow_inf_nan=False)] | None = None
    two_mode: bool | None = None
    missing: Annotated[tuple[Annotated[str, PlainValidator(_missing_value)], ...], BeforeValidator(_listed)] | None = (
        None
    )
    relation: Text | None = None
    fill_down: bool | None = None
    within: Text | None = None
    window: Annotated[float | str, PlainValidator(_moment)] | None = None
    time: Annotated[tuple[Text, ...], BeforeValidator(_listed)] | None = None
    since: Annotated[float | str, PlainValidator(_moment)] | None = None
    until: Annotated[float | str, PlainValidator(_moment)] | None = None
    skip_empty: bool | None = None


class _Dataset(_Reading):
    stand_in: dict[str, Any] | None = None
    use_stand_in: bool = False


def check_network(document: Document, value: Any) -> NetworkSource | None:
    if value is None or isinstance(value, list | int | float):
        document.fault(_PATH, f"expected a file, a data set or a generator, but found {shown(value)}")
        return None
    if not isinstance(value, dict):
        is_dataset = isinstance(value, str) and value in datasets.DATASETS and not (document.folder / value).is_file()
        value = {"dataset" if is_dataset else "file": value}
    kinds = [kind for kind in _KINDS if kind in value]
    if len(kinds) != 1:
        for key in value.keys() - _Dataset.model_fields.keys() if not kinds else ():
            document.fault((*_PATH, key), f"unknown key. {suggestion(key, _KINDS)}")
        document.fault(_PATH, "give exactly one of file, dataset, generator and sequence")
        return None

    settings = _settings(document, kinds[0], value)
    given: dict[str, Any] = {
        field.name: getattr(settings, field.name, None) for field in dataclasses.fields(ReadOptions)
    }
    given["node_table"] = _node_table(document, given["node_table"])
    reading = ReadOptions(**given)
    origin: Path | str | Generator | Network | tuple[Path | Network, ...] | None
    if kinds == ["generator"]:
        origin = _generator(document, _PATH, value, tuple(_AnyNetwork.model_fields))
    elif kinds == ["sequence"]:
        origin = _sequence(document, value["sequence"], reading)
    elif kinds == ["dataset"]:
        origin = _dataset(document, value, getattr(settings, "use_stand_in", False))
    else:
        origin = _file(document, value["file"], reading)
    if origin is None or settings is None:
        return None
    if isinstance(origin, Network) and origin is not value["file"]:
        reading = ReadOptions(**{name: given[name] for name in _AFTER_READING})
    return NetworkSource(origin, value.get("dataset"), reading, settings.largest_component, settings.exact_centrality)


def _settings(document: Document, kind: str, value: dict[str, Any]) -> _AnyNetwork | None:
    if kind == "generator":
        shared = {key: value[key] for key in _AnyNetwork.model_fields if key in value}
        return checked(document, _PATH, _AnyNetwork, shared)
    return checked(document, _PATH, _Dataset if kind == "dataset" else _Reading, value, (kind,))


def _node_table(document: Document, value: Any) -> Path | str | None:
    """What is no file may be a sheet or an archive's member, which only reading can tell."""
    if value is None:
        return None
    if type(value) not in (str, int) and not isinstance(value, Path):
        document.fault((*_PATH, "node_table"), f"expected a file or a sheet's name, but found {shown(value)}")
        return None
    try:
        return existing_file(value, document.folders((*_PATH, "node_table")))
    except ValueError:
        return str(value)


def _file(document: Document, value: Any, reading: ReadOptions, key: str = "file") -> Path | str | Network | None:
    try:
        if isinstance(value, Network):
            check_read_already(value, reading)
            return value
        if value is not None and not isinstance(value, str | int | float | list | dict):
            from polya_cli.io.opening import from_object

            return from_object(value, reading, as_keys)
        return value if value == STANDARD_INPUT else existing_file(value, document.folders((*_PATH, key)))
    except ValueError as error:
        document.fault(_PATH, str(error))
        return None


def _sequence(document: Document, value: Any, reading: ReadOptions) -> tuple[Path | Network, ...] | None:
    path = (*_PATH, "sequence")
    if not isinstance(value, list) or not value or any(one == STANDARD_INPUT for one in value if isinstance(one, str)):
        document.fault(
            path, f"expected a file for each step, as in [weekday.csv, weekend.csv], but found {shown(value)}"
        )
        return None
    if getattr(reading, "window", None) is not None:
        document.fault(path, "each of these networks is one step, so there is no `window` to choose. Remove one key")
    networks = [_file(document, one, reading, "sequence") for one in value]
    return None if None in networks else tuple(one for one in networks if isinstance(one, Path | Network))


def _dataset(document: Document, value: dict[str, Any], use_stand_in: bool) -> Path | Generator | None:
    name, described = str(value["dataset"]), value.get("stand_in")
    stand_in = _generator(document, (*_PATH, "stand_in"), described) if isinstance(described, dict) else None
    try:
        found = datasets.find(name)
        if use_stand_in and described is None:
            raise InputError("use_stand_in is set, but there is no stand_in. Add one")
        if found is None and described is None:
            raise datasets.absent(name)
    except InputError as error:
        document.fault((*_PATH, "dataset"), str(error))
        return None
    return stand_in if use_stand_in or found is None else found


def _generator(
    document: Document, path: KeyPath, value: dict[str, Any], siblings: tuple[str, ...] = ()
) -> Generator | None:
    name = str(value.get("generator")).lower().replace("_", "-")
    if name not in GENERATORS:
        found = shown(value.get("generator"))
        document.fault((*path, "generator"), f"expected a generator, but found {found}. {suggestion(name, GENERATORS)}")
        return None
    whole = {key: int(item) if isinstance(item, float) and item.is_integer() else item for key, item in value.items()}
    return checked(document, path, GENERATORS[name], whole, ("generator", *siblings))
