"""numba's cache, linking and code generation, where they have no public form."""

import contextlib
import functools
import hashlib
from pathlib import Path
from typing import Any

import numba
from numba.core import cgutils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PACKAGE = Path(__file__).parents[2]

#: Options for a function that only kernels call. It allocates no array, which spares it reference
#: counting, and it has no wrapper for Python, which would take longer to compile than it does.
ONLY_FROM_KERNELS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

if numba.config.DISABLE_JIT:
    raise ImportError(
        "choicezoo cannot run with NUMBA_DISABLE_JIT set, as its kernels use vector instructions "
        "that exist only when compiled. Unset that variable."
    )


def pointer_into(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> Any:
    """In an intrinsic: the address of an array's entry. Axes that ``index`` lacks are at 0."""
    of_array, of_index = kinds
    parts = zip(cgutils.unpack_tuple(builder, index), of_index, strict=True)
    where = [context.cast(builder, value, kind, numba.intp) for value, kind in parts]
    where += [context.get_constant(numba.intp, 0)] * (of_array.ndim - len(where))
    array = context.make_array(of_array)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, of_array, array, where)


def keep_on_disk(kernel: Any) -> Any:
    """Have numba keep a kernel's machine code, if there is a folder that it can write to."""
    with contextlib.suppress(RuntimeError):  # there is none, so each session compiles
        kernel._cache = _KernelCache(kernel.py_func)  # noqa: SLF001
    return kernel


class _KernelCache(FunctionCache):
    """numba's own watches a kernel's file, and would miss a change to a helper in another.

    It also writes its index before the code. If the disk fills in between, the index points at
    whatever has that name. So the digest of the source is part of the name.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{_digest()}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _digest())

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk
            super().save_overload(signature, data)
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
                if _digest() not in path.name:
                    path.unlink()


@functools.cache
def _digest() -> str:
    """Of every file that has compiled code, and of the compiler's version."""
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = [each for each in sources if b"jit import" in each or b"numba" in each]
    return hashlib.sha256(b"".join([*compiled, numba.__version__.encode()])).hexdigest()[:16]


class SelfContained(Compiler):
    """A ``pipeline_class`` for ``numba.njit``: a kernel gets its own copy of all that it calls.

    numba optimizes a callee again inside each caller, but a process then runs whichever copy it
    loaded first. Those copies round differently. So a seed's draws would depend on whether the
    kernels came from the disk, and on what had been fitted before.
    """

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            is_shared = function.linkage.name == "linkonce_odr"
            is_compiled_python = function.name.startswith("_Z")  # unlike reference counting
            if is_shared and is_compiled_python:
                # LLVM may now change how it is called, so other code must not find it by name.
                function.linkage, function.name = "internal", f"{function.name}.own"
        super()._optimize_final_module()
