"""Kernels give the same bits with the short compilation and without it."""

import gc
import sys

import numpy as np
import pytest
from numba.core.errors import TypingError

from polya_cli.compiled import cache, pipeline
from polya_cli.compiled.kernel import Kernel, helper

VALUES = np.random.default_rng(1).random(100)


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr(cache, "_roots", list)


def sum_of_powers():
    """Return a new kernel, and its helper."""
    power = helper(lambda value, is_cube: value * value * value if is_cube else value * value)

    def total(values):
        found = 0.0
        for value in values:
            found += power(value, True) + power(value, False)
        return found

    return Kernel(total), power


def in_order():
    return np.cumsum(VALUES * VALUES * VALUES + VALUES * VALUES)[-1]


def test_a_helper_is_compiled_once_whatever_its_constant_arguments():
    total, power = sum_of_powers()
    assert total(VALUES) == in_order()
    assert isinstance(power, pipeline.Helper)
    assert len(power.signatures) == 1


def test_a_kernel_runs_if_numbas_private_classes_are_gone(monkeypatch):
    monkeypatch.delitem(sys.modules, pipeline.__name__)
    monkeypatch.delattr("numba.core.codegen.JITCodeLibrary")
    total, power = sum_of_powers()
    assert total(VALUES) == in_order()
    assert not isinstance(power, pipeline.Helper)


def test_the_garbage_collector_runs_again_after_a_compilation_that_fails():
    with pytest.raises(TypingError):
        Kernel(lambda values: values.no_such_attribute)(VALUES)
    assert gc.isenabled()
