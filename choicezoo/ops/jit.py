"""How our numba functions are compiled."""

import math
from collections.abc import Callable
from typing import Any

import numba

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}

#: Called from Python, and cached on disk. After editing a function that a kernel in another file
#: calls, delete the ``__pycache__`` folders: numba watches only the kernel's own file.
kernel: Callable[..., Any] = numba.njit(cache=True, **_OPTIONS)

#: Called from kernels, and allocates no array. That spares it reference counting, which costs
#: more than the arithmetic in these loops.
helper: Callable[..., Any] = numba.njit(_nrt=False, **_OPTIONS)

#: A helper for innermost loops.
inline: Callable[..., Any] = numba.njit(_nrt=False, forceinline=True, **_OPTIONS)


@inline
def is_finite(x: float) -> bool:
    """``math.isfinite`` tests x − x, which reordered arithmetic can turn into 0."""
    return abs(x) < math.inf
