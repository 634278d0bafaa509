"""The density of ``parameters.joint``: independent normal and Student t parts of a vector."""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel


@kernel
def _log_student_parts(
    value: np.ndarray,
    unit: np.ndarray,
    centre: np.ndarray,
    whiten: np.ndarray,
    is_scaled: np.ndarray,
    is_normal: np.ndarray,
    members: np.ndarray,
    nu: np.ndarray,
    freedom: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without its constant, and with its slopes in the first two.

    members: (G, K), the axes of each Student t. nu, freedom: (G,), its ν, and ν plus its size.
    """
    K, logp = len(value), 0.0
    gap, z, weight = np.empty(K), np.zeros(K), is_normal.copy()
    for k in range(K):
        gap[k] = (value[k] - centre[k]) / (unit[0] if is_scaled[k] else 1.0)
        logp -= math.log(unit[0]) if is_scaled[k] else 0.0
    for a in range(K):
        for k in range(K):
            z[a] += whiten[a, k] * gap[k]
        logp -= is_normal[a] * z[a] ** 2 / 2
    for g in range(len(nu)):
        squares = 0.0
        for a in range(K):
            squares += members[g, a] * z[a] ** 2
        logp -= freedom[g] / 2 * math.log1p(squares / nu[g])
        for a in range(K):
            weight[a] += members[g, a] * freedom[g] / (nu[g] + squares)

    by_value, by_unit = np.zeros((1, K)), np.zeros((1, 1))
    for a in range(K):
        for k in range(K):
            by_value[0, k] -= weight[a] * z[a] * whiten[a, k]
    for k in range(K):
        if is_scaled[k]:
            by_unit[0, 0] -= (by_value[0, k] * gap[k] + 1) / unit[0]
            by_value[0, k] /= unit[0]
    return np.full(1, logp), by_value, by_unit


log_student_parts = KernelOp(_log_student_parts, "k u k kk k k gk g g", "o ok ou", (0, 1))
