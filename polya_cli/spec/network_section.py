"""Checks the `network` key of a spec."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from polya_cli.basics.errors import InputError, suggestion
from polya_cli.files.input_paths import existing_file
from polya_cli.networks.generators import GENERATORS, Generator
from polya_cli.networks.network import Network
from polya_cli.reading import datasets
from polya_cli.reading.objects import from_object
from polya_cli.reading.options import FORMATS, ReadOptions
from polya_cli.spec.document import Document
from polya_cli.spec.experiment import STANDARD_INPUT, NetworkSource
from polya_cli.spec.fields import Section, Text, checked, one_of, shown
from polya_cli.spec.yaml_reader import KeyPath

_PATH = ("network",)
_KINDS = ("file", "dataset", "generator")
_SWITCHES = ("largest_component", "exact_centrality")


def _column_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


class _Switches(Section):
    largest_component: bool = False
    exact_centrality: bool = False


class _Reading(_Switches):
    format: Annotated[str, one_of(*FORMATS)] | None = None
    columns: Annotated[tuple[Text, ...], BeforeValidator(_column_list)] | None = None
    header: bool | None = None
    sheet: Text | None = None
    variable: Text | None = None
    encoding: Text | None = None
    min_weight: Annotated[float, Field(allow_inf_nan=False)] | None = None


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
        document.fault(_PATH, "give exactly one of file, dataset and generator")
        return None

    origin: Path | str | Generator | Network | None
    settings: _Switches | None
    if kinds == ["generator"]:
        settings = checked(document, _PATH, _Switches, {key: value[key] for key in _SWITCHES if key in value})
        origin = _generator(document, _PATH, value, _SWITCHES)
    elif kinds == ["dataset"]:
        settings = checked(document, _PATH, _Dataset, value, ("dataset",))
        origin = _dataset(document, value, bool(settings and settings.use_stand_in))
    else:
        settings = checked(document, _PATH, _Reading, value, ("file",))
        origin = _file(document, value["file"], settings.min_weight if settings else None)
    if origin is None or settings is None:
        return None
    reading = {field.name: getattr(settings, field.name, None) for field in fields(ReadOptions)}
    if isinstance(origin, Network) and origin is not value["file"]:
        reading["min_weight"] = None  # It has been applied, as the graph was converted.
    return NetworkSource(
        origin,
        value.get("dataset"),
        ReadOptions(**reading),
        settings.largest_component,
        settings.exact_centrality,
    )


def _file(document: Document, value: Any, min_weight: float | None) -> Path | str | Network | None:
    try:
        if isinstance(value, Network):
            return value
        if value is not None and not isinstance(value, str | int | float | list | dict):
            return from_object(value, min_weight)
        return value if value == STANDARD_INPUT else existing_file(value, document.folders((*_PATH, "file")))
    except ValueError as error:
        document.fault(_PATH, str(error))
        return None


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
