"""What a user's policy returns, as an amount for each node in the order of the labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats


def in_label_order(answer: Any, labels: tuple[str, ...]) -> Floats:
    """A dict or a Series goes by its keys if they name nodes, and the others get 0. No amounts give an empty shape."""
    try:
        named = _by_label(answer, labels)
        return np.array([named.get(label, 0) for label in labels] if named else answer, dtype=np.float64)
    except (TypeError, ValueError):
        return np.empty(())


def _by_label(answer: Any, labels: tuple[str, ...]) -> dict[str, Any]:
    # A Series that was given no index holds positions, which may look like labels.
    is_indexed = hasattr(answer, "iloc") and answer.ndim == 1 and type(answer.index).__name__ != "RangeIndex"
    if not (is_indexed or isinstance(answer, Mapping)):
        return {}
    named = {str(label): amount for label, amount in answer.items()}
    return named if len(named) == len(answer) and named.keys() <= set(labels) else {}
