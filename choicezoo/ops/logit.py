"""The logit's log probability, with its gradient in the same pass."""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel


@kernel
def _log_logit(
    utility: np.ndarray, available: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log P(choice), and its derivative in utility. utility, available: (N, J). choice: (N,)."""
    N, J = utility.shape
    value, slope = np.full(N, -np.inf), np.zeros((N, J))
    for n, d in enumerate(choice):
        if not (0 <= d < J and available[n, d]):
            continue
        peak, total = -np.inf, 0.0
        for j in range(J):
            peak = max(peak, utility[n, j] if available[n, j] else -np.inf)
        for j in range(J):
            slope[n, j] = math.exp(utility[n, j] - peak) if available[n, j] else 0.0
            total += slope[n, j]
        value[n] = utility[n, d] - peak - math.log(total)
        for j in range(J):
            slope[n, j] /= -total
        slope[n, d] += 1
    return value, slope


log_logit = KernelOp(_log_logit, "nj #nj #n", "n nj", derivatives=(0,))
