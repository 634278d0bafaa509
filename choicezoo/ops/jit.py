"""How our numba functions are compiled."""

import math
from collections.abc import Callable
from typing import Any

import numba

from choicezoo.support.private.of_numba import SelfContained, keep_on_disk

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Called from Python, and cached on disk. Other threads go on while it runs."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": SelfContained}
    return keep_on_disk(numba.njit(**options, **_OPTIONS)(function))


#: For functions that only kernels call. They allocate no array, which spares them reference
#: counting, and have no wrapper for Python, which would take longer to compile than they do.
INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

helper: Callable[..., Any] = numba.njit(**INNER)

#: A helper for innermost loops.
inline: Callable[..., Any] = numba.njit(forceinline=True, **INNER)


@inline
def is_finite(x: float) -> bool:
    """``math.isfinite`` tests x − x, which reordered arithmetic can turn into 0."""
    return abs(x) < math.inf
