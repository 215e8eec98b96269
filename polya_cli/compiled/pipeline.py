"""Shortens numba's compilation by optimising each piece of code once.

By default numba optimises every function three times and makes machine code for it, and then does so again inside
each of its callers. Here a helper is only translated to LLVM's intermediate form, and is optimised as part of the
kernels that call it. This is built on numba's private classes, so kernel.py runs without it if those have changed.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral


class _KernelLibrary(JITCodeLibrary):
    """A kernel's code, which is optimised only after its helpers have been linked in."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # The wrapper that unpacks the Python arguments is long, and spends its time in calls to the interpreter.
            if function.name.startswith("_ZN7cpython") and function.blocks:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    """A helper's intermediate code, which waits to be linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(Compiler):
    """The `pipeline_class` of a function that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _HelperLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        # numba finds a helper's code by its entry point, for which any unique object will do.
        result = super().compile_extra(function)._replace(entry_point=object())
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class Helper(CPUDispatcher):
    """A function for kernels to call. It cannot be called from Python."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, **options}, pipeline_class=_HelperCompiler)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile it anew for each value of a constant argument. LLVM makes use of constants anyway.
        return super().get_call_template(tuple(map(unliteral, args)), kws)
