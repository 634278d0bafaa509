"""The fallback of PyTensor's numba back end, which it uses by itself only with a warning."""

import warnings
from typing import Any


def call_perform_from_numba(kind: type) -> None:
    """For a class of ops. Linking a kernel into each graph would take seconds, and save little."""
    from pytensor.link.numba.dispatch import basic  # slow to import

    @basic.numba_funcify.register(kind)
    def through_python(op: Any, node: Any, **_: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return basic.generate_fallback_impl(op, node)
