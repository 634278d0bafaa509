"""How our numba functions are compiled."""

import math
from collections.abc import Callable
from typing import Any

import numba

from choicezoo.support.private.of_numba import ONLY_FROM_KERNELS, SelfContained, keep_on_disk

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Called from Python, and cached on disk. Other threads go on while it runs."""
    options = {"nogil": True, "pipeline_class": SelfContained}
    return keep_on_disk(numba.njit(**options, **_OPTIONS)(function))


INNER = ONLY_FROM_KERNELS | _OPTIONS

#: Called from kernels alone.
helper: Callable[..., Any] = numba.njit(**INNER)

#: A helper for innermost loops.
inline: Callable[..., Any] = numba.njit(forceinline=True, **INNER)


@inline
def is_finite(x: float) -> bool:
    """``math.isfinite`` tests x − x, which reordered arithmetic can turn into 0."""
    return abs(x) < math.inf
