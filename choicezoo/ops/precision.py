"""How exactly a likelihood's kernel works."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np


class Precision(NamedTuple):
    floats: np.ndarray  # an empty array, of the type in which to work
    tolerance: float  # the relative error of an integral, which sets its count of nodes

    def in_double(self) -> "Precision":
        return self._replace(floats=EXACT.floats)


#: For reports, and for climbs to a mode.
EXACT = Precision(np.zeros(0, np.float64), 1e-7)
#: For accepting a move. An error of 1e-5 in a probability is far below any Monte Carlo error.
FINE = Precision(np.zeros(0, np.float32), 1e-5)
#: For the slopes along a Hamiltonian path. Any slopes make a valid move, and these a good one.
ROUGH = Precision(np.zeros(0, np.float32), 1e-2)

#: That in which the ops of a graph are to work.
IN_FORCE: ContextVar[Precision] = ContextVar("precision", default=EXACT)


@contextlib.contextmanager
def working_in(precision: Precision) -> Iterator[None]:
    """It holds for this thread alone."""
    token = IN_FORCE.set(precision)
    try:
        yield
    finally:
        IN_FORCE.reset(token)
