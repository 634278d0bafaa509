"""Orthant probabilities of a multivariate normal, by the GHK simulator on fixed points.

The simulator takes the coordinates in turn. It multiplies in the probability that each has its
sign given the earlier ones, and then draws it from that truncated normal. On fixed points the
result is a smooth function of the mean and the Cholesky factor, with an exact gradient.
"""

import functools
import math

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.normal import log_cdf, quantile


@kernel
def _ghk(
    mean: np.ndarray,
    chol: np.ndarray,
    sign: np.ndarray,
    log_points: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """log P(sign · z > 0) for z ~ N(mean, chol chol'), with its derivatives in mean and chol.

    mean, sign: (N, J). chol: (J, J). log_points: (J − 1, R), logs of uniforms. weights: (R,).
    """
    (N, J), R = mean.shape, len(weights)
    value, d_mean, d_chol = np.empty(N), np.zeros((N, J)), np.zeros((N, J, J))
    bound, mills, draw, d_draw = np.zeros((4, J, R))
    log_path, adjoint, share = np.zeros((J + 1, R)), np.zeros((J, R)), np.empty(R)
    for n in range(N):
        # Rows that list the sets of one occasion begin alike, and share that part of the work.
        first = 0
        while n > 0 and first < J and mean[n, first] == mean[n - 1, first]:
            if sign[n, first] != sign[n - 1, first]:
                break
            first += 1
        for j in range(first, J):
            to_bound = sign[n, j] / chol[j, j]
            for r in range(R):
                bound[j, r] = mean[n, j] * to_bound
            for k in range(j):
                for r in range(R):
                    bound[j, r] += chol[j, k] * to_bound * draw[k, r]
            for r in range(R):
                log_p, mills[j, r] = log_cdf(bound[j, r])
                log_path[j + 1, r] = log_path[j, r] + log_p
                if j < J - 1 and log_p > -np.inf:
                    below, slope = quantile(log_points[j, r] + log_p)
                    draw[j, r], d_draw[j, r] = -sign[n, j] * below, -sign[n, j] * slope

        peak = log_path[J].max()
        if peak == -np.inf:
            value[n] = peak
            continue
        for r in range(R):
            share[r] = weights[r] * math.exp(log_path[J, r] - peak)
        total = share.sum()
        value[n] = peak + math.log(total)

        adjoint[:] = 0.0  # of each draw; then, from the last coordinate back, of each bound
        for j in range(J - 1, -1, -1):
            if math.isinf(mean[n, j]):
                continue
            to_bound = sign[n, j] / chol[j, j]
            for r in range(R):
                adjoint[j, r] = mills[j, r] * (share[r] / total + adjoint[j, r] * d_draw[j, r])
            d_mean[n, j] = to_bound * adjoint[j].sum()
            d_chol[n, j, j] = -_dot(adjoint, j, bound, j) / chol[j, j]
            for k in range(j):
                d_chol[n, j, k] = to_bound * _dot(adjoint, j, draw, k)
                for r in range(R):
                    adjoint[k, r] += chol[j, k] * to_bound * adjoint[j, r]
    return value, d_mean, d_chol


@inline
def _dot(a: np.ndarray, row_a: int, b: np.ndarray, row_b: int) -> float:
    total = 0.0
    for r in range(a.shape[1]):
        total += a[row_a, r] * b[row_b, r]
    return total


_ghk_op = KernelOp(_ghk, "nj jj #nj kr r", "n nj njj", derivatives=(0, 1))


def log_orthant(mean: Tensor, chol: Tensor, positive: Tensor) -> Tensor:
    """log P(z > 0 where ``positive``, z ≤ 0 elsewhere) for z ~ N(mean, chol chol').

    mean: (N, J), with ±inf for a coordinate whose sign is certain. chol: (J, J), with a static
    shape. positive: (N, S, J), S patterns for each row. Returns (N, S).
    """
    chol, positive = pt.as_tensor(chol), pt.as_tensor(positive)
    J = chol.type.shape[0]
    rows = pt.broadcast_to(pt.as_tensor(mean)[:, None, :], positive.shape).reshape((-1, J))
    sign = 2 * positive.astype("int64").reshape((-1, J)) - 1
    return _ghk_op(rows, chol, sign, *_points(J - 1)).reshape(positive.shape[:2])


@functools.cache
def _points(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of the fixed points (dimensions, R), and their weights (R,)."""
    if dimensions > 4:
        from scipy.stats import qmc  # slow to import

        uniform = qmc.Sobol(dimensions, rng=0).random(512).T
        return np.log(uniform).copy(), np.full(512, 1 / 512)
    # In few dimensions a lattice does far better, once a change of variable has flattened the
    # integrand at the faces of the cube, where its slope is infinite.
    angle = 2 * np.pi * _lattice(dimensions, 2 ** (dimensions + 4))
    weights = np.prod(1 - np.cos(angle), axis=0)
    return np.log((angle - np.sin(angle)) / (2 * np.pi)), weights / weights.sum()


def _lattice(dimensions: int, size: int) -> np.ndarray:
    """A rank-1 lattice, each multiplier chosen in turn to minimize the worst-case error."""
    candidates = np.outer(np.arange(1, size // 2, 2), np.arange(size)) % size / size
    roughness = 1 + np.pi**2 * (candidates**2 - candidates + 1 / 6)
    chosen: list[int] = []
    for _ in range(dimensions):
        error = (roughness * roughness[chosen].prod(axis=0)).mean(axis=1)
        chosen.append(int(np.argmin(error.round(10))))  # rounding breaks ties alike everywhere
    return candidates[chosen] + 0.5 / size
