"""A numba type for LANES numbers that move together, as one LLVM vector.

A loop over an array of trials keeps its sums in memory. A `Lanes` value lives in the processor's vector
registers, whichever it has, and takes + - * / with other lanes or with scalars. Nothing is reassociated,
so a lane's result does not depend on its neighbours or on the processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES, OPTIONS, compiler

# For helpers that take or return lanes: across a real call they would go through memory.
inlined = compiler().njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def aligned_zeros(*shape: int) -> Floats:
    """Zeros of shape (*shape, LANES) that start on a cache line, so that no load straddles two."""
    size = math.prod(shape) * LANES
    padded = np.zeros(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size].reshape(*shape, LANES)


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.element).get_value_type(), LANES))


_REALS = Lanes(types.float64)
_WORDS = Lanes(types.uint32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_LONGS = ir.VectorType(ir.IntType(64), LANES)


def _widen(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors of the result's type, with scalars repeated in every lane."""
    lanes, vectors = signature.return_type, []
    for value, given in zip(values, signature.args, strict=True):
        if not isinstance(given, Lanes):
            empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
            scalar = context.cast(builder, value, given, lanes.element)
            first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))
        vectors.append(value)
    return vectors


def _define_operator(function: Any, lanes: Lanes, instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: lanes if lanes in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_widen(context, builder, signature, values))

    for operands in ((lanes, lanes), (lanes, types.Number), (types.Number, lanes)):
        lower_builtin(function, *operands)(emit)


for _lanes, _instructions in (
    (_REALS, {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}),
    (_WORDS, {"add": "add", "mul": "mul", "xor": "xor", "rshift": "lshr"}),
):
    for _name, _instruction in _instructions.items():
        _define_operator(getattr(operator, _name), _lanes, _instruction)
        _define_operator(getattr(operator, f"i{_name}"), _lanes, _instruction)


def _on_reals(emit: Callable[..., Any], *argument_types: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widen(context, builder, signature, values))

    return _REALS(*argument_types), generate


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, row_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, values[0]).data
    rows = builder.bitcast(data, context.get_value_type(Lanes(array_type.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row_type, types.intp)])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a C-contiguous array, taken as shape (-1, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=4)

    return Lanes(array.dtype)(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row_pointer(context, builder, signature, values), align=4)

    return types.void(array, row, lanes), generate


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    return _on_reals(lambda builder, vector: vector, number)


@intrinsic
def below(typing: Any, left: Any, right: Any) -> Any:
    """1.0 where left < right, else 0.0."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), _DOUBLES(1.0), _DOUBLES(0.0))

    return _on_reals(emit, left, right)


@intrinsic
def at_least(typing: Any, lanes: Any, floor: Any) -> Any:
    def emit(builder: Any, lanes: Any, floor: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", lanes, floor), lanes, floor)

    return _on_reals(emit, lanes, floor)


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, rounded once. A processor without the instruction gets the same bits, slowly."""

    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        fused = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fma.v{LANES}f64")
        return builder.call(fused, vectors)

    return _on_reals(emit, left, right, addend)


@intrinsic
def signed_reals(typing: Any, words: Any) -> Any:
    """32-bit words read as signed integers."""
    return _REALS(words), lambda context, builder, signature, values: builder.sitofp(values[0], _DOUBLES)


@intrinsic
def _into_exponent(typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(lanes, _LONGS), _LONGS(52)), _DOUBLES)

    return _on_reals(emit, lanes)


@intrinsic
def lane_sum(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], LANES
        while width := width // 2:
            picks = ir.VectorType(ir.IntType(32), width)
            low, high = (picks(list(range(start, start + width))) for start in (0, width))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in (low, high)))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(lanes), generate


# Adding this rounds to a whole number, and leaves that number's biased exponent in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@inlined
def exp(exponent: Any) -> Any:
    """exp, to a relative 1e-13, for exponents of at most 0. It never falls below exp(-200)."""
    exponent = at_least(exponent, -200.0)
    rounded = multiply_add(exponent, 1 / _LOG_2, _ROUNDER)
    remainder = multiply_add(rounded - _ROUNDER, -_LOG_2, exponent)
    series = splat(_TAYLOR[0])
    for coefficient in _TAYLOR[1:]:
        series = multiply_add(series, remainder, coefficient)
    return series * _into_exponent(rounded)
