"""Giving each kernel its own copy of the functions that it calls.

numba optimizes a callee again inside each caller, but a process then runs whichever copy it loaded
first. Those copies round differently. So a seed's draws would depend on whether the kernels came
from the disk, and on what had been fitted before.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            is_shared = function.linkage.name == "linkonce_odr"
            if is_shared and function.name.startswith(
                "_Z"
            ):  # and so not numba's reference counting
                function.linkage = "internal"
        super()._optimize_final_module()


class SelfContained(Compiler):
    """A ``pipeline_class`` for ``numba.njit``."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()
