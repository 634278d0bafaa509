"""Coordinates of a covariance in which a Hamiltonian move meets no funnel.

A row of the Cholesky factor shrinks as a whole with its standard deviation. So a packed row becomes
each entry's ratio to the diagonal one, and last the log of the standard deviation.
"""

import math

import numpy as np

from choicezoo.ops.jit import kernel


@kernel
def from_packed(packed: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Row i has the entries from ``edges[i]`` up to ``edges[i + 1]``."""
    x = packed.copy()
    for i in range(len(edges) - 1):
        last, square = edges[i + 1] - 1, 0.0
        for p in range(edges[i], last):
            x[p] *= math.exp(-packed[last])
            square += x[p] ** 2
        x[last] += math.log1p(square) / 2
    return x


@kernel
def to_packed(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    packed = x.copy()
    for i in range(len(edges) - 1):
        last, square = edges[i + 1] - 1, 0.0
        for p in range(edges[i], last):
            square += x[p] ** 2
        packed[last] -= math.log1p(square) / 2
        for p in range(edges[i], last):
            packed[p] *= math.exp(packed[last])
    return packed


@kernel
def pull_back(
    by_packed: np.ndarray, packed: np.ndarray, edges: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log of the Jacobian, and the gradient of a log density to which that is added."""
    log_jacobian, gradient = 0.0, np.empty(len(packed))
    for i in range(len(edges) - 1):
        last = edges[i + 1] - 1
        diagonal, count = math.exp(packed[last]), last - edges[i]
        log_jacobian += count * packed[last]
        gradient[last], variance = by_packed[last] + count, diagonal**2
        for p in range(edges[i], last):
            gradient[last] += by_packed[p] * packed[p]
            variance += packed[p] ** 2
        for p in range(edges[i], last):
            gradient[p] = diagonal * (by_packed[p] - gradient[last] * packed[p] / variance)
    return log_jacobian, gradient
