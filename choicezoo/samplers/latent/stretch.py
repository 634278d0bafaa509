"""Stretching all households' deviations from their mean, and their covariance with them.

Conjugate draws creep where the data say little about each household's coefficient. This group move
(Liu and Sabatti, 2000) does not. It works on centred coefficients, whose intercept is the index at
the terms' means: there a price coefficient can spread without moving that index.
"""

import math

import numpy as np

from choicezoo.ops.jit import helper, kernel
from choicezoo.samplers.slice import shrunk

_WIDTH = 2.0  # of a slice's first bracket, in the log of a factor


@kernel
def draw_factors(
    slope: np.ndarray,
    curvature: np.ndarray,
    precision: np.ndarray,
    nu: np.ndarray,
    axes: np.ndarray,
    group: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A factor for each of K centred coefficients, by slice sampling from 1.

    slope, curvature: of the log-likelihood in the factors, at 1. precision: (K, K), of the centred
    population. nu, axes and group are those of its ``InverseWishart``, which adapts.
    """
    factors, slope = np.ones(len(slope)), slope.copy()
    for k in range(len(slope)):
        level = _log_prior(factors, precision, nu, axes, group) - rng.standard_exponential()
        low = -_WIDTH * rng.random()
        high = low + _WIDTH
        while True:
            step = rng.uniform(low, high) if high - low > 1e-12 else 0.0
            factors[k], change = math.exp(step), math.expm1(step)
            gain = change * (slope[k] - change * curvature[k, k] / 2)
            if step == 0 or gain + _log_prior(factors, precision, nu, axes, group) > level:
                break
            low, high = shrunk(low, high, step)
        for m in range(len(slope)):
            slope[m] -= change * curvature[k, m]
    return factors


@helper
def _log_prior(
    factors: np.ndarray,
    precision: np.ndarray,
    nu: np.ndarray,
    axes: np.ndarray,
    group: np.ndarray,
) -> float:
    """That of the stretched covariance, with the move's Jacobian, in the logs of the factors."""
    K, total = len(factors), 0.0
    for g in range(K):
        shape, penalty = 1.0, 0.0
        for k in range(K):
            if group[k] != g:
                continue
            shape += nu[k] / 2
            for i in range(K):
                for j in range(K if axes[i, k] else 0):
                    cell = axes[i, k] * axes[j, k] * precision[i, j]
                    penalty += cell / (2 * factors[i] * factors[j])
        total -= nu[g] * math.log(factors[g]) + shape * math.log1p(penalty)
    return total
