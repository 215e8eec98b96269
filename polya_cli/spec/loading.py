"""From a file or a dict, and overrides, to a Spec. Everything is resolved here, once, before any work."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polya_cli.spec.checks import check_experiment
from polya_cli.spec.document import Document, key_parts, plain_copy
from polya_cli.spec.experiment import Case, Spec
from polya_cli.spec.fields import shown
from polya_cli.spec.sweep import Axis, combinations, read_axes

_FOLDER_NAME = re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,119}")


def load_spec(
    source: Path | str | Mapping[str, Any], overrides: Mapping[str, Any] | None = None, called: str = "spec"
) -> Spec:
    """`called` is what messages call a spec that is not a file."""
    if isinstance(source, Mapping):
        document, default_name = Document(called, plain_copy(source), Path()), "experiment"
    else:
        document, default_name = Document.read(Path(source)), Path(source).stem.lstrip(".").replace(":", "-")
    for key, value in (overrides or {}).items():
        document.assign(key, value, line=None)
    if "relative_to" in document.data:
        document.folder /= str(document.data["relative_to"])
    name = _name(document, default_name)
    # An override says what a key is to be, so that key is no longer swept.
    axes = [axis for axis in read_axes(document) if axis.key not in (overrides or {})]
    checked = [(values, check_experiment(case)) for values, case in combinations(document, axes)]
    if any(key_parts(axis.key)[0] == "network" for axis in axes) and any(
        experiment and experiment.network.is_in_memory for _, experiment in checked
    ):
        document.fault(("sweep",), "a network from standard input or from Python cannot be swept. Save it to a file")
    document.raise_faults()
    cases = tuple(Case(values, experiment) for values, experiment in checked if experiment)
    file = None if isinstance(source, Mapping) else Path(source)
    return Spec(name, cases, {"name": name} | _resolved(document, axes, cases), file)


def _name(document: Document, default: str) -> str:
    name = document.data.get("name", default)
    if type(name) not in (str, int) or not _FOLDER_NAME.fullmatch(str(name).strip()):
        document.fault(
            ("name",),
            f"expected one folder's name, but found {shown(name)}. Use no slash, colon or leading dot; "
            "--out chooses a place",
        )
    return str(name).strip()


def _resolved(document: Document, axes: list[Axis], cases: tuple[Case, ...]) -> dict[str, Any]:
    """A spec that gives the same curves from anywhere. What the sweep changes stays as it was written."""
    written = [case.experiment.written() for case in cases]
    swept = {key_parts(axis.key)[0] for axis in axes}
    resolved = {}
    for key, value in written[0].items():
        if key not in swept and all(other.get(key) == value for other in written):
            resolved[key] = value
        elif key in document.data:
            resolved[key] = document.data[key]
    if axes:
        resolved["sweep"] = {axis.key: axis.values for axis in axes}
    if swept & {"network", "delta", "initial", "opponent", "policies"}:
        resolved["relative_to"] = str(document.folder.resolve())
    return resolved
