"""Checks `schedule`, `limits` and `sis`."""

from typing import Annotated, Any

from polya_cli.spec.checks import fields
from polya_cli.spec.checks.fields import Section, attempt, checked, shown, whole, within
from polya_cli.spec.checks.supplies import check_supply
from polya_cli.spec.document import Document
from polya_cli.spec.experiment import Changes, Limitations, Sis
from polya_cli.spec.yaml_reader import KeyPath

# With the limits on amounts, these keep every offer's cube from overflowing or vanishing.
SMALLEST_EFFORT, LARGEST_EFFORT = 1e-9, 1e9


class _Limits(Section):
    sites: Annotated[int, whole(1, 2**31 - 1)] | None = None
    whole: bool = False


class _Sis(Section):
    beta: Annotated[float, within(0, 1)]
    recovery: Annotated[float, within(0, 1)]


def check_changes(document: Document, path: KeyPath, value: Any) -> Changes | None:
    """One colour's schedule."""
    if not _is_mapping(document, path, value, "steps and what to multiply by from each on, as in {1: 0, 20: 1}"):
        return ()
    changes: dict[int, float] = {}
    for key, factor in value.items():
        step = attempt(document, (*path, key), _step, key)
        effort = attempt(document, (*path, key), _effort, factor)
        if step in changes:
            document.fault((*path, key), f"step {step} is given twice. Keep one")
        if step is not None and effort is not None:
            changes[step] = effort
    return tuple(sorted(changes.items()))


def _step(key: str) -> int:
    try:
        return fields.steps(key)
    except ValueError:
        raise ValueError(
            f"expected a step, from 1 up, but found {shown(key)}. Write it as in {{black: {{1: 0, 20: 1}}}}"
        ) from None


def _effort(value: Any) -> float:
    value = fields.numeric(value)
    if type(value) not in (int, float) or (value and not SMALLEST_EFFORT <= value <= LARGEST_EFFORT):
        raise ValueError(
            f"expected what to multiply by: 0, or from {SMALLEST_EFFORT:g} to {LARGEST_EFFORT:g}. Found {shown(value)}"
        )
    return value


def check_limits(document: Document, value: Any) -> Limitations | None:
    if not _is_mapping(document, ("limits",), value, "any of sites, cap and whole, as in {sites: 20, cap: 200}"):
        return None
    limits = checked(document, ("limits",), _Limits, value, ("cap",))
    cap = None if value.get("cap") is None else check_supply(document, ("limits", "cap"), value["cap"], "init")
    return Limitations(limits.sites, cap, limits.whole) if limits and (limits.sites or cap or limits.whole) else None


def check_sis(document: Document, value: Any) -> Sis | None:
    if not _is_mapping(document, ("sis",), value, "two chances, as in {beta: 0.15, recovery: 0.2}"):
        return None
    sis = checked(document, ("sis",), _Sis, value)
    return Sis(sis.beta, sis.recovery) if sis else None


def _is_mapping(document: Document, path: KeyPath, value: Any, expected: str) -> bool:
    if value is not None and not isinstance(value, dict):
        document.fault(path, f"expected {expected}, but found {shown(value)}")
    return isinstance(value, dict)
