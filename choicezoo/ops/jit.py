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
    return keep_on_disk(numba.njit(nogil=True, pipeline_class=SelfContained, **_OPTIONS)(function))


#: Called from kernels, and allocates no array. That spares it reference counting, which costs
#: more than the arithmetic in these loops.
helper: Callable[..., Any] = numba.njit(_nrt=False, **_OPTIONS)

#: A helper for innermost loops.
inline: Callable[..., Any] = numba.njit(_nrt=False, forceinline=True, **_OPTIONS)


@inline
def is_finite(x: float) -> bool:
    """``math.isfinite`` tests x − x, which reordered arithmetic can turn into 0."""
    return abs(x) < math.inf
