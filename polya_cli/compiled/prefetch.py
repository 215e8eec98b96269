"""Asking for memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(32)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Starts to bring `array[index]` into the cache. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.make_array(array)(context, builder, values[0])
        stride = builder.extract_value(held.strides, 0)
        offset = builder.mul(context.cast(builder, values[1], index, types.intp), stride)
        address = builder.gep(builder.bitcast(held.data, _BYTES), [offset])
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _WORD, _WORD, _WORD])
        # LLVM completes the name for its own kind of pointer.
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        reading, keep_near, data = _WORD(0), _WORD(3), _WORD(1)
        builder.call(function, [address, reading, keep_near, data])

    return types.void(array, index), generate
