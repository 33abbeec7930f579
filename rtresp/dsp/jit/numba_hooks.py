"""The kernel cache and some options of the compiler, which go beyond numba's documented interface.

numba's own cache watches only a kernel's own file, and loads a damaged file as machine code. So a
cache of ours takes its place. If a hook is missing, kernels are compiled by plain `numba.njit` in
every run: that is slower to start, but never wrong.
"""

import logging
import pickle
import sys
from functools import cache, partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm  # type: ignore[import-untyped]

from rtresp.dsp.jit.fingerprint import fingerprint
from rtresp.support.kernel_store import ANY_PROCESSOR, KernelStore

_in_use: dict[tuple[str, bytes], KernelStore] = {}
"""The name and key of each file that this process has loaded or saved."""


def known_options(**private: bool) -> dict[str, Any]:
    """Those of these undocumented options that this numba has."""
    known = _hook("numba.core.cpu", "CPUTargetOptions")
    return {name: value for name, value in private.items() if hasattr(known, name)}


@cache
def part_compiler() -> dict[str, Any]:
    """The option, if numba allows it, that compiles a kernel's part only as far as callers need.

    numba optimises each function and makes machine code of it, and does both again in each caller.
    A part never runs by itself, so the first time is work in vain.
    """
    library: Any = _hook("numba.core.codegen", "JITCodeLibrary")
    compiler: Any = _hook("numba.core.compiler", "Compiler")
    if not (compiler and hasattr(library, "_get_module_for_linking")):
        return {}

    class PartLibrary(library):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            """The kernel is optimised together with all of its parts."""

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # numba keeps this copy for the callers
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # LLVM makes no machine code of it
            super()._finalize_final_module()

    class PartCompiler(compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": PartCompiler}


def keep_on_disk(dispatcher: Any) -> None:
    if not hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT
        return
    if not hasattr(getattr(dispatcher, "_cache", None), "load_overload"):
        _say_uncached()
    elif (source := Path(dispatcher.py_func.__code__.co_filename)).is_file():
        dispatcher._cache = _Cache(dispatcher, source.absolute())


def share_kernels() -> list[Path]:
    """Put each kernel that this process has used where every user finds it. Raises OSError."""
    return [store.share(*place) for place, store in _in_use.items()]


def _hook(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


@cache
def _say_uncached() -> None:
    logging.getLogger("rtresp").warning(
        "numba %s lacks what the kernel cache needs, so every run compiles anew", numba.__version__
    )


def _rebuild(context: Any, library: Any, description: Any, *rest: Any) -> Any:
    """A kernel from its file. Its bitcode is slow to parse, and only a new caller needs that."""
    # All that machine code needs; `context.refresh` would import the compiler.
    _hook("numba.core.runtime", "rtsys").initialize(context)
    name, kind, (machine_code, bitcode) = library
    # numba reads from the bitcode which names are defined, so it gets a stub with the entry's.
    stub = f'define void @"{description.llvm_cpython_wrapper_name}"() {{ ret void }}'
    library = name, kind, (machine_code, llvm.parse_assembly(stub).as_bitcode())
    stored = _hook("numba.core.compiler", "CompileResult")
    result = stored._rebuild(context, library, description, *rest)
    result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
    return result


class _Cache:
    """Has the members that a dispatcher calls. Any failure costs a compilation, not the run."""

    def __init__(self, dispatcher: Any, source: Path) -> None:
        self._dispatcher, self._source = dispatcher, source
        self._store = KernelStore(source)
        self.cache_path = str(self._store.folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            host = context.codegen().magic_tuple()
            for processor in (host, (host[0], ANY_PROCESSOR, "")):
                if payload := self._store.load(*(place := self._place(signature, processor))):
                    result = _rebuild(context, *pickle.loads(payload))
                    _in_use[place] = self._store
                    return result
        except Exception:
            _say_uncached()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if not (result.library.has_dynamic_globals or result.lifted):  # these hold addresses
                payload = _hook("numba.core.serialize", "dumps")(result._reduce())
                place = self._place(signature, result.codegen.magic_tuple())
                self._store.save(*place, payload)
                _in_use[place] = self._store
        except Exception:
            _say_uncached()

    def flush(self) -> None:
        """Nothing stored can be out of date."""

    def _place(self, signature: Any, processor: tuple[str, ...]) -> tuple[str, bytes]:
        """The file's name, and its key. An edit changes only the key, so old files do not pile."""
        variant = f"{tuple(map(str, signature))} {processor} {sys.version_info[:2]}"
        function = f"{self._source.stem}.{self._dispatcher.py_func.__name__}"
        tools = (numba.__version__, np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT)
        key = fingerprint(self._dispatcher) + f"{variant} {tools}".encode()
        return f"{function}-{sha256(variant.encode()).hexdigest()[:12]}.nbc", key
