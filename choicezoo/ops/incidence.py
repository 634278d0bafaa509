"""Log probabilities of whether to buy, with their gradients. A choice of J means no purchase."""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import log_add, log_cdf


@kernel
def _log_cdf(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Φ(x), and its derivative. x: (N,)."""
    value, slope = np.empty(len(x)), np.empty(len(x))
    for n in range(len(x)):
        value[n], slope[n] = log_cdf(x[n])
    return value, slope


@kernel
def _log_nested_logit(
    index: np.ndarray,
    weight: np.ndarray,
    utility: np.ndarray,
    available: np.ndarray,
    choice: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """log P(choice), and its derivatives in the first three.

    index, weight: (N, 1), the latter that of the inclusive value. utility, available: (N, J).
    """
    N, J = utility.shape
    value, d_utility = np.full(N, -np.inf), np.zeros((N, J))
    d_index, d_weight = np.zeros((N, 1)), np.zeros((N, 1))
    for n, d in enumerate(choice):
        peak, total = -np.inf, 0.0
        for j in range(J):
            peak = max(peak, utility[n, j] if available[n, j] else -np.inf)
        if d == J and peak == -np.inf:
            value[n] = 0.0
        elif d == J or (0 <= d < J and available[n, d]):
            for j in range(J):
                d_utility[n, j] = math.exp(utility[n, j] - peak) if available[n, j] else 0.0
                total += d_utility[n, j]
            inclusive, sign = peak + math.log(total), 1.0 if d < J else -1.0
            value[n] = -log_add(0.0, -sign * (index[n, 0] + weight[n, 0] * inclusive))
            slope = -sign * math.expm1(value[n])
            d_index[n, 0], d_weight[n, 0] = slope, slope * inclusive
            for j in range(J):
                d_utility[n, j] *= (slope * weight[n, 0] - (d < J)) / total
            if d < J:
                value[n] += utility[n, d] - inclusive
                d_utility[n, d] += 1
    return value, d_index, d_weight, d_utility


log_normal_cdf = KernelOp(_log_cdf, "n", "n n", derivatives=(0,))
log_nested_logit = KernelOp(
    _log_nested_logit, "ni ni nj #nj #n", "n ni ni nj", derivatives=(0, 1, 2)
)
