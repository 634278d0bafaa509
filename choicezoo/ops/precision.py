"""Asking a graph's kernels for single precision, where rough numbers will do.

That is about twice as fast. Samplers use it only to find their way, and judge every move in
double precision.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

#: The type of float that a ``KernelOp`` with ``may_be_rough`` gives to its kernel.
FLOAT: ContextVar[type] = ContextVar("float", default=np.float64)


@contextlib.contextmanager
def roughly() -> Iterator[None]:
    """It holds for this thread alone."""
    token = FLOAT.set(np.float32)
    try:
        yield
    finally:
        FLOAT.reset(token)
