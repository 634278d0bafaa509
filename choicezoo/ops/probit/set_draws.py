"""Random non-empty consideration sets. Notation is that of ``ops.sets``.

Rejecting empty sets could take for ever. So both ops force one alternative into the set, in
proportion to its own probability, and draw the rest given that. This counts a set once per member,
which a factor of 1 / size undoes. They take a seed (1,), which makes them plain functions.
"""

# ruff: noqa: NPY002 (inside a kernel, np.random is numba's own generator)

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import log_cdf, quantile

SETS_PER_ALTERNATIVE = 8


@kernel
def _draw_with(
    forced: int, index: np.ndarray, chol: np.ndarray, noise: np.ndarray, members: np.ndarray
) -> int:
    """Draw into ``members`` (J,) a set that holds ``forced``, and return its size."""
    J = len(index)
    gap = -quantile(log_cdf(index[forced])[0] - np.random.exponential() - 1e-300)[0]
    for j in range(J):
        noise[j] = np.random.standard_normal()
        gap -= chol[forced, j] * noise[j]
    for j in range(J):
        noise[j] += chol[forced, j] * gap
        latent = index[j]
        for k in range(j + 1):
            latent += chol[j, k] * noise[k]
        members[j] = latent > 0 or j == forced
    return members.sum()


@kernel
def _draw_sets(index: np.ndarray, chol: np.ndarray, seed: np.ndarray) -> tuple[np.ndarray, ...]:
    """One exact draw per row, and the z behind its errors chol z. index: (N, J). chol: (J, J)."""
    N, J = index.shape
    np.random.seed(seed[0])
    sets, cumulative, noise = np.zeros((N, J), np.int64), np.empty(J), np.zeros((N, J))
    for n in range(N):
        peak, total = log_cdf(index[n].max())[0], 0.0
        for j in range(J):
            total += math.exp(log_cdf(index[n, j])[0] - peak)
            cumulative[j] = total
        while total > 0:
            pick, forced = np.random.random() * total, 0
            while forced < J - 1 and cumulative[forced] <= pick:
                forced += 1
            if np.random.random() * _draw_with(forced, index[n], chol, noise[n], sets[n]) < 1:
                break
    return sets, noise


@kernel
def _weighted_sets(
    index: np.ndarray, chol: np.ndarray, seed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An importance sample (N, S, J) in which every alternative appears, and its log weights."""
    N, J = index.shape
    S = J * SETS_PER_ALTERNATIVE
    np.random.seed(seed[0])
    sets, log_weight, noise = np.ones((N, S, J), np.int64), np.empty((N, S)), np.empty(J)
    for n in range(N):
        for s in range(S):
            log_weight[n, s] = log_cdf(index[n, s % J])[0]
            if log_weight[n, s] > -np.inf:
                log_weight[n, s] -= math.log(_draw_with(s % J, index[n], chol, noise, sets[n, s]))
    return sets, log_weight


draw_sets = KernelOp(_draw_sets, "nj jj #i", "#nj nj")
weighted_sets = KernelOp(_weighted_sets, "nj jj #i", "#nsj ns")
