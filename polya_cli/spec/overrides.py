"""Dotted keys, as `--set`, sweeps and `assumes` give them, and how they change a spec."""

from typing import Any

from polya_cli.basics.errors import InputError
from polya_cli.policies.catalogue import find_policy
from polya_cli.reading.datasets import DATASETS
from polya_cli.spec.document import Document, dotted
from polya_cli.spec.plain import by_colour, plain_copy
from polya_cli.spec.yaml_reader import KeyPath, YamlReader


def assign(document: Document, key: str, value: Any, line: int | None) -> None:
    """Sets a dotted key. Shorthand on the way is written out, so `budget.black` leaves red's budget alone."""
    if key.startswith("policies.*."):
        return _assign_to_policies(document, key.removeprefix("policies.*."), value, line)
    path: list[str | int] = []
    holder: Any = document.data
    parts = key_parts(key)
    for place, part in enumerate(parts):
        if isinstance(holder, list):
            if not part.isdecimal() or int(part) >= len(holder):
                document.lines[(*path, part)] = line
                return document.fault((*path, part), f"expected a position in the list, from 0 to {len(holder) - 1}")
            path.append(int(part))
        else:
            path.append(part)
        if place == len(parts) - 1:
            holder[path[-1]] = plain_copy(value)
        else:
            current = holder[int(part)] if isinstance(holder, list) else holder.get(part)
            holder[path[-1]] = _longhand(tuple(path), current)
            holder = holder[path[-1]]
    document.lines = {known: at for known, at in document.lines.items() if known[: len(path)] != tuple(path)}
    document.lines[tuple(path)] = line


def _assign_to_policies(document: Document, key: str, value: Any, line: int | None) -> None:
    entries = document.data.get("policies")
    document.data["policies"] = entries = entries if isinstance(entries, list) else [entries]
    option = key.partition(".")[0]
    places = [place for place, entry in enumerate(entries) if _has_option(entry, option)]
    for place in places:
        assign(document, f"policies.{place}.{key}", value, line)
    if not places:
        document.lines["policies", "*", key] = line
        document.fault(("policies", "*", key), f"no policy here has `{option}`. `polya policies` lists their options")


def _has_option(entry: Any, option: str) -> bool:
    entry = entry if isinstance(entry, dict) else {"policy": entry}
    try:
        return option in entry or option in find_policy(str(entry.get("policy"))).options.model_fields
    except InputError:
        return False


def key_parts(key: str) -> list[str]:
    # What follows `sweep.` or `assumes.` is one key, and what follows `nodes.` is one label, dots and all.
    parts = key.split(".")
    for place, part in enumerate(parts[:-1]):
        if part in (("assumes", "nodes") if place else ("sweep",)):
            return [*parts[: place + 1], ".".join(parts[place + 1 :])]
    return parts


def _longhand(path: KeyPath, value: Any) -> Any:
    if path in (("budget",), ("delta",), ("initial",), ("schedule",)) and value is not None and not by_colour(value):
        return {"red": value, "black": plain_copy(value)}
    if isinstance(value, dict | list):
        return value
    if value is not None and path == ("network",):
        return {"dataset" if isinstance(value, str) and value in DATASETS else "file": value}
    if isinstance(value, str) and path[0] in ("opponent", "policies") and len(path) <= 2:
        return [value] if path == ("policies",) else {"policy": value}
    return {}


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """From `key.path=value` texts, whose values are YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, found, text = assignment.partition("=")
        if not found or not all(key.strip().split(".")):
            raise InputError(f"--set {assignment}: expected key=value, as in --set budget.black=5N.")
        # The last mention wins, and comes last.
        overrides.pop(key.strip(), None)
        overrides[key.strip()] = read_value(text, f"--set {key}", key.strip())
    return overrides


def read_value(text: str, flag: str, key: str) -> Any:
    """YAML from the command line, as the value of `key`."""
    reader = YamlReader(text, flag, (key,))
    if reader.faults:
        raise InputError(f"{flag}: the key {dotted(reader.faults[0][0])} is repeated. Keep one.")
    return reader.data
