"""The logarithm on lanes, from plain arithmetic, so that it does not depend on the system's mathematical library."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import Lanes, inlined, multiply_add, splat

_REALS = Lanes(types.float64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_LONGS = ir.VectorType(ir.IntType(64), LANES)

_ROOT_HALF = math.sqrt(0.5)
_LOG_2 = 0.6931471805599453
_SERIES = tuple(2 / power for power in (11, 9, 7, 5, 3, 1))


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@intrinsic
def _split(typing: Any, lanes: Any) -> Any:
    """(fraction, power) such that the number is fraction * 2**power, with the fraction between √½ and √2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shifted = builder.add(builder.bitcast(values[0], _LONGS), _LONGS(_bits(1.0) - _bits(_ROOT_HALF)))
        fraction = builder.add(builder.and_(shifted, _LONGS(2**52 - 1)), _LONGS(_bits(_ROOT_HALF)))
        # A whole number set into the low bits of 2**52 is added to it, with no conversion.
        power = builder.bitcast(builder.or_(builder.lshr(shifted, _LONGS(52)), _LONGS(_bits(2.0**52))), _DOUBLES)
        parts = builder.bitcast(fraction, _DOUBLES), builder.fsub(power, _DOUBLES(2.0**52 + 1023))
        return context.make_tuple(builder, signature.return_type, parts)

    return UniTuple(_REALS, 2)(lanes), generate


@inlined
def log(lanes: Any) -> Any:
    """To within 2e-11, for positive normal numbers."""
    fraction, power = _split(lanes)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    square, series = ratio * ratio, splat(_SERIES[0])
    for coefficient in _SERIES[1:]:
        series = multiply_add(series, square, coefficient)
    return multiply_add(series, ratio, power * _LOG_2)


def array_log(values: Floats) -> Floats:
    """The same for an array. numpy's own last digits differ from one processor to another."""
    fraction, power = np.frexp(values)
    low = fraction < _ROOT_HALF
    fraction, power = fraction * (1 + low), power - low
    ratio = (fraction - 1) / (fraction + 1)
    return np.polyval(_SERIES, ratio * ratio) * ratio + power * _LOG_2


def array_exp(values: Floats) -> Floats:
    """Its inverse, to a relative 1e-12 for values between -30 and 30."""
    result: Any = np.polyval([1 / math.factorial(power) for power in range(9, -1, -1)], values / 256)
    for _ in range(8):
        result *= result
    return result
