"""Asking for memory before it is needed. It changes no result."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from polya_cli.compiled.kernel import LANES

_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(32)
_LINE_BYTES, _ROW_BYTES = 64, 8 * LANES


def _ask_for(builder: Any, data: Any, offset: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_BYTES, _WORD, _WORD, _WORD])
    # LLVM completes the name for its own kind of pointer.
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
    reading, keep_near, not_code = _WORD(0), _WORD(3), _WORD(1)
    builder.call(function, [builder.gep(builder.bitcast(data, _BYTES), [offset]), reading, keep_near, not_code])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Starts to bring `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.make_array(array)(context, builder, values[0])
        stride = builder.extract_value(held.strides, 0)
        _ask_for(builder, held.data, builder.mul(context.cast(builder, values[1], index, types.intp), stride))

    return types.void(array, index), generate


@intrinsic
def prefetch_lanes(typing: Any, array: Any, row: Any) -> Any:
    """The same, for all that `load(array, row)` will read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.make_array(array)(context, builder, values[0])
        place = context.cast(builder, values[1], row, types.intp)
        start = builder.mul(place, place.type(_ROW_BYTES))
        for line in range(0, _ROW_BYTES, _LINE_BYTES):
            _ask_for(builder, held.data, builder.add(start, place.type(line)))

    return types.void(array, row), generate
