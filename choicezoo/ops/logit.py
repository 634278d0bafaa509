"""The logit's log probability, with its gradient in the same pass."""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import inline, kernel

_TAYLOR = np.array([1 / math.factorial(k) for k in range(12, -1, -1)])


@inline
def exp_below_zero(x: float) -> float:
    """exp(x) for x ≤ 0, within 1e-13. Unlike ``math.exp``, it lets a loop vectorize."""
    small, result = x / 128, 0.0
    for i in range(13):
        result = result * small + _TAYLOR[i]
    for _ in range(7):
        result *= result
    return 0.0 if x < -40 else result


@kernel
def _log_logit(
    utility: np.ndarray, available: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log P(choice), and its derivative in utility. utility, available: (N, J). choice: (N,)."""
    N, J = utility.shape
    value, slope = np.full(N, -np.inf), np.empty((N, J))
    for n, d in enumerate(choice):
        peak = -np.inf
        for j in range(J):
            slope[n, j] = utility[n, j] if available[n, j] else -np.inf
            peak = max(peak, slope[n, j])
        for j in range(J):
            slope[n, j] -= peak
        if 0 <= d < J:
            value[n] = slope[n, d]
    cells = slope.reshape(-1)
    for i in range(len(cells)):
        cells[i] = exp_below_zero(cells[i])
    for n, d in enumerate(choice):
        total = 0.0
        for j in range(J):
            total += slope[n, j]
        value[n] -= math.log(total)
        for j in range(J):
            slope[n, j] = (j == d) - slope[n, j] / total
    return value, slope


log_logit = KernelOp(_log_logit, "nj #nj #n", "n nj", derivatives=(0,))


@kernel
def _log_salience_logit(
    utility: np.ndarray, index: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same, with each exp(utility) weighted by π = logistic(index), and the slope in index.

    With q = exp(−|index|), π is exp(min(index, 0)) / (1 + q). That needs no logarithm per cell.
    """
    N, J = utility.shape
    value, slope, index_slope = np.full(N, -np.inf), np.empty((N, J)), np.empty((N, J))
    for n, d in enumerate(choice):
        peak = -np.inf
        for j in range(J):
            slope[n, j] = utility[n, j] + min(index[n, j], 0.0)
            peak = max(peak, slope[n, j])
        for j in range(J):
            slope[n, j] -= peak
        if 0 <= d < J:
            value[n] = slope[n, d]
    weights, excluded, indices = slope.reshape(-1), index_slope.reshape(-1), index.reshape(-1)
    for i in range(len(weights)):
        q = exp_below_zero(-abs(indices[i]))
        weights[i] = exp_below_zero(weights[i]) / (1 + q)
        excluded[i] = (q if indices[i] > 0 else 1.0) / (1 + q)
    for n, d in enumerate(choice):
        total = 0.0
        for j in range(J):
            total += slope[n, j]
        if 0 <= d < J:
            value[n] -= math.log(total / max(index_slope[n, d], 1 - index_slope[n, d]))
        for j in range(J):
            slope[n, j] = (j == d) - slope[n, j] / total
            index_slope[n, j] *= slope[n, j]
    return value, slope, index_slope


log_salience_logit = KernelOp(_log_salience_logit, "nj nj #n", "n nj nj", derivatives=(0, 1))


@kernel
def _log_sum_exp(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row, and its derivatives. On short rows it is many times as fast as PyTensor's."""
    N, S = terms.shape
    value, slope = np.full(N, -np.inf), np.zeros((N, S))
    for n in range(N):
        peak, total = -np.inf, 0.0
        for s in range(S):
            peak = peak if terms[n, s] < peak or np.isnan(peak) else terms[n, s]
        if peak != -np.inf:
            for s in range(S):
                slope[n, s] = math.exp(terms[n, s] - peak)
                total += slope[n, s]
            for s in range(S):
                slope[n, s] /= total
            value[n] = peak + math.log(total)
    return value, slope


log_sum_exp = KernelOp(_log_sum_exp, "ns", "n ns", derivatives=(0,))
