"""Checks the values that say where balls go: a policy, or amounts in any of their forms."""

import dataclasses
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from polya_cli.errors import InputError, suggestion
from polya_cli.formula.parser import Formula, parse_formula
from polya_cli.io.paths import InputPath
from polya_cli.policies.catalogue import find_policy
from polya_cli.simulation.scenario import Problem
from polya_cli.spec import fields
from polya_cli.spec.document import AMOUNT_FORMS, Document, Labelled
from polya_cli.spec.fields import Amount, Section, Seed, Text, attempt, checked, shown
from polya_cli.spec.schema import (
    DEFAULT_STEPS,
    Amounts,
    AmountsFile,
    AmountsSpec,
    Between,
    BudgetSpec,
    Column,
    FormulaAmounts,
    InOrder,
    PolicySpec,
)
from polya_cli.spec.yaml_reader import KeyPath


def _ends(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"expected the least and the most, as in [1, 20], but found {shown(value)}")
    low, high = map(fields.amount, value)
    if low > high:
        raise ValueError(f"the least comes first. Write [{high}, {low}]")
    return low, high


class _File(Section):
    file: InputPath
    encoding: Text | None = None
    header: bool | None = None


class _Named(Section):
    nodes: dict[str, Amount]
    others: Amount = 0


class _Column(Section):
    column: Text
    times: Amount = 1


class _Between(Section):
    between: Annotated[tuple[float, float], PlainValidator(_ends)]
    seed: Seed | None = None


class _Formula(Section):
    formula: str
    constants: dict[str, Any] = Field(default_factory=dict, alias="with")
    seed: Seed | None = None


class _Entry(Section):
    label: Text | None = None


def check_budget(document: Document, path: KeyPath, value: Any) -> BudgetSpec | None:
    return attempt(document, path, fields.budget, value)


def check_amounts(document: Document, path: KeyPath, value: Any, problem: Problem) -> AmountsSpec | None:
    """Check amounts in any of their forms. `problem` is the one that a policy would play in their place."""
    if isinstance(value, Labelled):
        return _series(document, path, value)
    if isinstance(value, list):
        return _in_order(document, path, value)
    if not isinstance(value, dict):
        amount = attempt(document, path, fields.amount, value)
        return None if amount is None else Amounts({}, amount)
    match next((form for form in AMOUNT_FORMS if form in value), None):
        case "policy":
            choice = check_policy(document, path, value, problem, ("budget",))
            budget = check_budget(document, (*path, "budget"), value.get("budget"))
            return dataclasses.replace(choice, budget=budget) if choice and budget else None
        case "file":
            file = checked(document, path, _File, value)
            return AmountsFile(file.file, file.encoding, file.header) if file else None
        case "nodes":
            named = checked(document, path, _Named, value)
            return Amounts(named.nodes, named.others) if named else None
        case "column":
            column = checked(document, path, _Column, value)
            return Column(column.column, column.times) if column else None
        case "between":
            drawn = checked(document, path, _Between, value)
            return Between(*drawn.between, drawn.seed) if drawn else None
        case "formula" if isinstance(value["formula"], str):
            constants = value.get("with") if isinstance(value.get("with"), dict) else None
            # The formula comes first: if YAML has split it at a comma, the pieces would be refused as unknown keys.
            use = "delta" if problem == "curing" else "amounts"
            formula = check_formula(document, (*path, "formula"), value["formula"], use, constants)
            rest = formula and checked(document, path, _Formula, value)
            return FormulaAmounts(formula, rest.constants, rest.seed) if formula and rest else None
    return _by_label(document, path, value)


def check_formula(
    document: Document, path: KeyPath, text: Any, use: Any, constants: dict[str, Any] | None = None
) -> Formula | None:
    """Check a formula's syntax, and that it uses only the state that its `use` allows."""
    if type(text) not in (str, int, float):
        document.fault(path, f"expected a formula, but found {shown(text)}. Put it in quotes")
        return None
    return attempt(document, path, lambda text: parse_formula(str(text), constants, use), text)


def _in_order(document: Document, path: KeyPath, values: list[Any]) -> InOrder | None:
    amounts = []
    for place, value in enumerate(values):
        if (amount := attempt(document, (*path, place), fields.amount, value)) is None:
            return None
        amounts.append(amount)
    return InOrder(tuple(amounts))


def _series(document: Document, path: KeyPath, values: Labelled) -> Amounts | None:
    if len(set(values.labels)) < len(values):
        document.fault(path, "the Series names a node twice. Add those rows up, or drop one")
        return None
    return _by_label(document, path, dict(zip(values.labels, values, strict=True)))


def _by_label(document: Document, path: KeyPath, values: dict[str, Any]) -> Amounts | None:
    if not any(type(value) in (int, float) for value in values.values()):
        key = next(iter(values), "")
        fault = "unknown key" if values else "no amounts are given"
        document.fault((*path, key) if values else path, f"{fault}. {suggestion(key, AMOUNT_FORMS)}")
        return None
    amounts = {}
    for label, value in values.items():
        if (amount := attempt(document, (*path, label), fields.amount, value)) is None:
            return None
        amounts[label] = amount
    return Amounts(amounts, 0)


def check_policy(
    document: Document, path: KeyPath, value: Any, problem: str, siblings: tuple[str, ...] = ()
) -> PolicySpec | None:
    entry = value if isinstance(value, dict) else {"policy": value}
    if not isinstance(entry.get("policy"), str):
        document.fault(path, f"expected a policy's name, or {{policy: name, …}}, but found {shown(value)}")
        return None
    try:
        policy = find_policy(entry["policy"])
    except InputError as error:
        document.fault(path, str(error))
        return None
    if problem in policy.refuses:
        document.fault(path, f"'{policy.name}' does not play the {problem} problem. {policy.refuses[problem]}")
    # A plug-in may have an option of its own by this name.
    blind = () if "assumes" in policy.options.model_fields else ("assumes",)
    named = checked(document, path, _Entry, {"label": entry.get("label")})
    options = checked(document, path, policy.options, entry, ("policy", "label", *blind, *siblings))
    if not (named and options):
        return None
    with suppress(ValueError):  # A fault in `steps` is reported as such.
        steps = fields.steps(document.data.get("steps", DEFAULT_STEPS))
        for option, why in policy.option_faults(dict(options), steps, problem).items():
            document.fault((*path, option), why)
    assumes = entry.get("assumes") if blind else None
    if assumes is not None and not isinstance(assumes, dict):
        example = "{network.missing_ties: 0.3}"
        document.fault((*path, "assumes"), f"expected keys and values, as in {example}, but found {shown(assumes)}")
        return None
    return PolicySpec(policy, dict(options), named.label or policy.name, assumes or {}, path)
