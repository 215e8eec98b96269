"""Importing this lets one kernel call another."""

from functools import cache
from typing import Any

from numba.core import types
from numba.extending import typeof_impl

from polya_cli.compiled.kernel import OPTIONS, Kernel, compiler

# For a module whose kernels call kernels.
kernel = Kernel


@cache
def _callee(called: Kernel) -> Any:
    """It is linked into its caller, and cached with it."""
    return compiler().njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(called.function)


@typeof_impl.register(Kernel)
def _type_of(called: Kernel, context: Any) -> Any:
    return types.Dispatcher(_callee(called))
