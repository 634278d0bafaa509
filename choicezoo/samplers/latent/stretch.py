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
    center: np.ndarray,
    nu: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A factor for each of K centred coefficients, by slice sampling from 1.

    slope, curvature: of the log-likelihood in the factors, at 1. precision: (K, K), of the centred
    population. center: (K,), the terms' means, and 0 for the intercept, which comes first. nu,
    scale: (K,), of the uncentred population's ``InverseWishart``, which adapts.
    """
    factors, slope = np.ones(len(slope)), slope.copy()
    for k in range(len(slope)):
        level = _log_prior(factors, precision, center, nu, scale) - rng.standard_exponential()
        low = -_WIDTH * rng.random()
        high = low + _WIDTH
        while True:
            step = rng.uniform(low, high) if high - low > 1e-12 else 0.0
            factors[k], change = math.exp(step), math.expm1(step)
            gain = change * (slope[k] - change * curvature[k, k] / 2)
            if step == 0 or gain + _log_prior(factors, precision, center, nu, scale) > level:
                break
            low, high = shrunk(low, high, step)
        for m in range(len(slope)):
            slope[m] -= change * curvature[k, m]
    return factors


@helper
def _log_prior(
    factors: np.ndarray,
    precision: np.ndarray,
    center: np.ndarray,
    nu: np.ndarray,
    scale: np.ndarray,
) -> float:
    """That of the stretched covariance, with the move's Jacobian, in the logs of the factors."""
    total = 0.0
    for k in range(len(factors)):
        own, first = 1 / factors[k], center[k] / factors[0]
        uncentred = own * (own * precision[k, k] + 2 * first * precision[k, 0])
        uncentred += first**2 * precision[0, 0]
        total += nu[k] * math.log(own) - (1 + nu[k] / 2) * math.log1p(scale[k] * uncentred / 2)
    return total
