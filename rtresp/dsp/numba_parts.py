"""Compiles a function that a kernel calls only as far as the kernel needs it.

numba makes each function a program of its own: it wraps it for Python, optimises it twice and emits
machine code, and then does all that again in every caller. A part stops at LLVM's intermediate
code, which the kernel links in and optimises once. `numba_hooks` imports this if it can.
"""

from functools import cached_property
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

OVERRIDDEN = {
    JITCodeLibrary: ("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
    Compiler: ("compile_extra",),
    CPUDispatcher: ("_numba_type_", "add_overload", "get_call_template"),
}


class Function(CPUDispatcher):  # type: ignore[misc]
    """Python calls the usual compiled function, and compiled code calls its part."""

    @cached_property
    def _part(self) -> "_Part":
        unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        options = self.targetoptions | unwrapped
        return _Part(self.py_func, targetoptions=options, pipeline_class=_PartCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)


class _Part(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves every constant argument, which LLVM folds after inlining."""
        plain = [unliteral(each) for each in args]
        return super().get_call_template(plain, kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)._replace(entry_point=object())  # only ever a key


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
