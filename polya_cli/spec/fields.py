"""The kinds of value in a spec, and pydantic's verdicts on them in our words."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from polya_cli.errors import suggestion
from polya_cli.spec.document import Document
from polya_cli.spec.schema import BudgetSpec
from polya_cli.spec.yaml_reader import NUMBER, KeyPath, number

# Within these, no sum, square or cube of amounts overflows or vanishes.
SMALLEST_AMOUNT, LARGEST_AMOUNT = 1e-30, 1e30

MAX_STEPS = 10_000_000

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def shown(value: Any) -> str:
    text = "nothing" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def numeric(value: Any) -> Any:
    return number(value.strip()) if isinstance(value, str) and re.fullmatch(NUMBER, value.strip()) else value


def amount(value: Any) -> float:
    value = numeric(value)
    if type(value) not in (int, float):
        raise ValueError(f"expected a number of balls, such as 5, but found {shown(value)}")
    if value < 0 or not value < math.inf:
        raise ValueError(f"an amount must be finite and not negative, but this is {value}. Use 0 or more")
    if value and not SMALLEST_AMOUNT <= value <= LARGEST_AMOUNT:
        raise ValueError(
            f"an amount must be 0, or from {SMALLEST_AMOUNT} to {LARGEST_AMOUNT}. Rescale all amounts alike"
        )
    return int(value) if float(value).is_integer() and value < 2**53 else value


def budget(value: Any) -> BudgetSpec:
    if isinstance(value, str) and (match := re.fullmatch(rf"(?:({NUMBER})\s*[*×]?\s*)?[nN]", value.strip())):
        return BudgetSpec(amount(match[1] or 1), per_node=True)
    if type(numeric(value)) not in (int, float):
        raise ValueError(
            f"expected a total, such as 500, or an amount for each node, such as 10N, but found {shown(value)}"
        )
    return BudgetSpec(amount(value), per_node=False)


def _whole(value: Any, lowest: int, highest: int) -> int:
    value = numeric(value)
    if type(value) not in (int, float) or not lowest <= value <= highest or value != int(value):
        raise ValueError(f"expected a whole number from {lowest:,} to {highest:,}, but found {shown(value)}")
    return int(value)


def whole(lowest: int, highest: int) -> PlainValidator:
    return PlainValidator(lambda value: _whole(value, lowest, highest))


def steps(value: Any) -> int:
    return _whole(value, 1, MAX_STEPS)


def within(lowest: float, highest: float) -> PlainValidator:
    def check(value: Any) -> float:
        value = numeric(value)
        if type(value) not in (int, float) or not lowest <= value <= highest:
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}, but found {shown(value)}")
        return value

    return PlainValidator(check)


def one_of(*words: str) -> BeforeValidator:
    def check(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise ValueError(f"{shown(value)} is not allowed. {suggestion(word, words)}")
        return word

    return BeforeValidator(check)


def _text(value: Any) -> str:
    if type(value) not in (str, int, float) or not str(value).strip():
        raise ValueError(f"expected some text, but found {shown(value)}. Put it in quotes")
    return str(value)


Amount = Annotated[float, PlainValidator(amount)]
Seed = Annotated[int, whole(0, 2**63 - 1)]
Text = Annotated[str, PlainValidator(_text)]


def attempt(document: Document, path: KeyPath, convert: Callable[[Any], T], value: Any) -> T | None:
    """The value converted, or None with the fault noted."""
    try:
        return convert(value)
    except ValueError as error:
        document.fault(path, str(error))
        return None


def checked(
    document: Document,
    path: KeyPath,
    model: type[Model],
    data: dict[str, Any],
    siblings: tuple[str, ...] = (),
) -> Model | None:
    """`data` as a `model`, or None with every fault noted. The keys in `siblings` are someone else's to check."""
    own = {key: value for key, value in data.items() if key not in siblings}
    folders = [folder for key in ("file", "path") if key in own for folder in document.folders((*path, key))]
    try:
        return model.model_validate(own, context={"folders": folders or document.folders(path)})
    except ValidationError as refusal:
        for error in refusal.errors():
            if error["type"] == "extra_forbidden":
                known = [*siblings, *(one.alias or name for name, one in model.model_fields.items())]
                why = f"unknown key. {suggestion(str(error['loc'][0]), known)}"
            elif error["type"] == "missing":
                why = "this key is required. Add it"
            elif error["type"] == "value_error":
                why = str(error["ctx"]["error"])
            else:
                why = f"{error['msg'].replace('Input should be', 'expected')}, but found {shown(error['input'])}"
            document.fault((*path, *error["loc"]), why)
        return None
