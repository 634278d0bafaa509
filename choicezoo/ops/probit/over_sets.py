"""The probit of ``plain``, averaged over a list of sets."""

import math

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import is_finite, kernel
from choicezoo.ops.probit.plain import NODES, log_chosen


@kernel
def _log_over_sets(
    utility: np.ndarray, sets: np.ndarray, log_weight: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log P(choice), and its derivatives. utility: (N, J). sets: (N, S, J). log_weight: (N, S)."""
    N, S, J = sets.shape
    value, d_utility, d_weight = np.full(N, -np.inf), np.zeros((N, J)), np.zeros((N, S))
    work, spare = lanes.zeros((J, NODES)), np.empty((7, J))
    same, joint, pulls = np.empty((S, J)), np.empty(S), np.empty((S, J))
    for n, d in enumerate(choice):
        if not (0 <= d < J and is_finite(utility[n].sum())):
            continue
        peak, total = -np.inf, 0.0
        for s in range(S):
            joint[s] = -np.inf
            if sets[n, s, d] and log_weight[n, s] > -np.inf:
                for j in range(J):
                    same[s, j] = utility[n, j]
                joint[s] = log_weight[n, s] + log_chosen(same, sets[n], s, d, work, spare)
                peak = max(peak, joint[s])
                for j in range(J):
                    pulls[s, j] = spare[0, j]
        if peak == -np.inf:
            continue
        for s in range(S):
            d_weight[n, s] = math.exp(joint[s] - peak) if joint[s] > -np.inf else 0.0
            total += d_weight[n, s]
        value[n] = peak + math.log(total)
        for s in range(S):
            d_weight[n, s] /= total
            for j in range(J if d_weight[n, s] else 0):
                d_utility[n, j] -= d_weight[n, s] * pulls[s, j]
                d_utility[n, d] += d_weight[n, s] * pulls[s, j]
    return value, d_utility, d_weight


log_over_sets = KernelOp(_log_over_sets, "nj #nsj ns #n", "n nj ns", derivatives=(0, 2))
