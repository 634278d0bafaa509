"""Other coordinates z, in which a posterior is nearer to a normal than in the graph's own x.

A move is exact in any. Each kind is beside the step that uses it, and the simplest are here.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from choicezoo.ops.jit import kernel


class Mapped(NamedTuple):
    x: np.ndarray
    log_jacobian: float
    #: From a log density's gradient at x to that at z, which includes the Jacobian's.
    pull_back: Callable[[np.ndarray], np.ndarray]


class Coordinates(Protocol):
    def forward(self, z: np.ndarray) -> Mapped: ...

    def inverse(self, x: np.ndarray) -> np.ndarray: ...


class Same:
    def forward(self, z: np.ndarray) -> Mapped:
        return Mapped(z, 0.0, np.asarray)

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return x


class Spreads(NamedTuple):
    """For a vector that holds a packed Cholesky factor, whose row i begins at ``edges[i]``.

    A row shrinks as a whole with its standard deviation, which is a funnel. So it becomes each
    entry's ratio to the diagonal one, and last the log of the standard deviation.
    """

    edges: np.ndarray

    def forward(self, z: np.ndarray) -> Mapped:
        x, log_jacobian = _to_packed(z, self.edges)
        return Mapped(x, log_jacobian, lambda gradient: _pull_back(gradient, x, self.edges))

    def inverse(self, x: np.ndarray) -> np.ndarray:
        z = x.copy()
        for first, end in itertools.pairwise(self.edges.tolist()):
            if end - first > 1:
                ratios = z[first : end - 1]
                ratios *= math.exp(-x[end - 1])
                z[end - 1] += math.log1p(ratios @ ratios) / 2
        return z


@kernel
def _to_packed(z: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, float]:
    packed, log_jacobian = z.copy(), 0.0
    for i in range(len(edges) - 1):
        last, square = edges[i + 1] - 1, 0.0
        for p in range(edges[i], last):
            square += z[p] ** 2
        packed[last] -= math.log1p(square) / 2
        log_jacobian += (last - edges[i]) * packed[last]
        for p in range(edges[i], last):
            packed[p] *= math.exp(packed[last])
    return packed, log_jacobian


@kernel
def _pull_back(by_packed: np.ndarray, packed: np.ndarray, edges: np.ndarray) -> np.ndarray:
    gradient = by_packed.copy()
    for i in range(len(edges) - 1):
        last = edges[i + 1] - 1
        diagonal = math.exp(packed[last])
        gradient[last] += last - edges[i]
        variance = diagonal**2
        for p in range(edges[i], last):
            gradient[last] += by_packed[p] * packed[p]
            variance += packed[p] ** 2
        for p in range(edges[i], last):
            gradient[p] = diagonal * (by_packed[p] - gradient[last] * packed[p] / variance)
    return gradient


def flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([each.ravel() for each in arrays]) if arrays else np.zeros(0)


def shaped_like(arrays: Sequence[np.ndarray], vector: np.ndarray) -> list[np.ndarray]:
    """The way back from ``flat``."""
    ends = itertools.accumulate(each.size for each in arrays)
    return [vector[k - x.size : k].reshape(x.shape) for x, k in zip(arrays, ends, strict=True)]
