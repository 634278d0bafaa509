"""Orthant probabilities of a multivariate normal, by the GHK simulator on fixed points.

The simulator takes the coordinates in turn. It multiplies in the probability that each has its
sign given the earlier ones, and then draws it from that truncated normal. On fixed points the
result has an exact gradient, and is smooth but for steps the size of its error where the order of
the coordinates changes. That order matters: in a fixed one, rare sets under high correlations come
out so wrong that they give the cracker posterior a false mode.
"""

import functools
import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH
from choicezoo.ops.normal import log_cdf, quantile
from choicezoo.ops.probit.ghk_lanes import Block, new_block, simulate_block

LATTICE = 4  # the most dimensions in which the points are a lattice
_TRIES = 300
_CERTAIN = 30.0  # a mean, in standard deviations


@kernel
def simulate(
    mean: np.ndarray,
    covs: np.ndarray,
    sign: np.ndarray,
    uniforms: np.ndarray,
    weights: np.ndarray,
    reorders: bool,
    dtype: Any,
) -> tuple[np.ndarray, ...]:
    """log P(sign · z > 0) for z ~ N(mean, cov), with its derivatives in mean and cov.

    mean, sign: (N, J). covs: (N, J, J). uniforms: (N, J − 1, R). weights: (R,).
    One row of ``covs`` or ``uniforms`` may serve all.
    """
    (N, J), R = mean.shape, len(weights)
    value, d_mean, d_cov = np.full(N, -np.inf), np.zeros((N, J)), np.zeros((N, J, J))
    block = new_block(J, R, dtype)
    orders, sizes = np.empty((WIDTH, J), np.int64), np.empty(WIDTH, np.int64)
    chol, work = np.empty((J, J)), np.empty((2, J))
    for first in range(0, N, WIDTH):
        count, depth = min(WIDTH, N - first), 1
        for w in range(count):
            sizes[w] = _list_uncertain(mean, sign, first + w, orders[w])
            if reorders and sizes[w] > 1:
                _factorize(mean, sign, first + w, covs, orders[w], sizes[w], chol, work, True)
            depth = max(depth, sizes[w])
        for w in range(count):
            _fill_lane(block, w, depth, mean, sign, first + w, covs, orders[w], sizes[w])
            if len(uniforms) > 1 or first == 0:
                own = first + w if len(uniforms) > 1 else 0
                for j in range(J - 1):
                    for r in range(R):
                        block.points[j, r, w] = uniforms[own, j, r]
        simulate_block(block, depth, weights)
        for w in range(count):
            n = first + w
            if sizes[w] >= 0 and is_finite(block.value[0, w] + block.d_mean[0, w]):
                value[n] = block.value[0, w] if sizes[w] else 0.0
                for j in range(sizes[w]):
                    a = orders[w, j]
                    d_mean[n, a] = sign[n, a] * block.d_mean[j, w]
                    for k in range(j + 1):
                        b = orders[w, k]
                        d_cov[n, a, b] = sign[n, a] * sign[n, b] * block.d_matrix[j, k, w]
    return value, d_mean, d_cov


@inline
def _fill_lane(
    block: Block,
    w: int,
    depth: int,
    mean: np.ndarray,
    sign: np.ndarray,
    n: int,
    covs: np.ndarray,
    order: np.ndarray,
    size: int,
) -> None:
    """With row n, in order and with its signs turned. Coordinates that are certain fill it up."""
    own = n if len(covs) > 1 else 0
    for j in range(depth):
        if j < size:
            a = order[j]
            block.mean[j, w] = sign[n, a] * mean[n, a]
            for k in range(j + 1):
                block.matrix[j, k, w] = sign[n, a] * sign[n, order[k]] * covs[own, a, order[k]]
        else:
            block.mean[j, w] = _CERTAIN
            for k in range(j + 1):
                block.matrix[j, k, w] = j == k


@kernel
def _ghk(
    mean: np.ndarray,
    cov: np.ndarray,
    sign: np.ndarray,
    uniforms: np.ndarray,
    weights: np.ndarray,
    dtype: Any,
) -> tuple[np.ndarray, ...]:
    covs, points = np.expand_dims(cov, 0), np.expand_dims(uniforms, 0)
    return simulate(mean, covs, sign, points, weights, True, dtype)


@kernel
def draw_points(
    mean: np.ndarray,
    covs: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each row's point in proportion to its estimate of P(z > 0), without reordering.

    Row n's goes into ``points`` from ``starts[n]``. This is rejection sampling. A row whose tries
    all fail keeps its point, which leaves that distribution as it was too.
    """
    N, J = mean.shape
    order, chol, work = np.empty(J, np.int64), np.empty((J, J)), np.empty((2, J))
    sign, point, draw = np.ones((N, J), np.int64), np.empty(J), np.empty(J)
    for n in range(N):
        size = _list_uncertain(mean, sign, n, order)
        _factorize(mean, sign, n, covs, order, size, chol, work, False)
        for _ in range(_TRIES if size > 1 else 0):
            slack = rng.standard_exponential()
            for j in range(size):
                bound = mean[n, order[j]]
                for k in range(j):
                    bound += chol[j, k] * draw[k]
                log_p = log_cdf(bound / chol[j, j])[0]
                slack += log_p if j else 0.0  # the first factor is the same at every point
                if not slack >= 0 or j == size - 1:
                    break
                point[j] = max(rng.random(), 1e-300)
                draw[j] = -quantile(math.log(point[j]) + log_p)[0]
            if slack >= 0:
                for j in range(size - 1):
                    points[starts[n] + j] = point[j]
                break


@inline
def _list_uncertain(mean: np.ndarray, sign: np.ndarray, n: int, order: np.ndarray) -> int:
    """Put row n's uncertain coordinates in ``order``. Gives their number, or −1 if impossible."""
    size = 0
    for j in range(len(order)):
        if is_finite(mean[n, j]):
            order[size] = j
            size += 1
        elif not sign[n, j] * mean[n, j] > 0:
            return -1
    return size


@inline
def _factorize(
    mean: np.ndarray,
    sign: np.ndarray,
    n: int,
    covs: np.ndarray,
    order: np.ndarray,
    size: int,
    chol: np.ndarray,
    work: np.ndarray,
    reorders: bool,
) -> None:
    """Factor the covariance of row n's first ``size`` coordinates in ``order``.

    If it ``reorders``, next is the one least likely to have its sign, given that the earlier ones
    are at their expected values.
    """
    center, variance = work[0], work[1]  # both by coordinate
    cov = covs[n if len(covs) > 1 else 0]
    for j in range(len(order)):
        center[j], variance[j] = mean[n, j], cov[j, j]
    for j in range(size):
        best, least = j, np.inf
        for i in range(j, size if reorders else j):
            bound = sign[n, order[i]] * center[order[i]] / math.sqrt(variance[order[i]])
            if bound < least - 1e-9:  # rounding must not break the ties of like alternatives
                best, least = i, bound
        order[j], order[best] = order[best], order[j]
        for k in range(j):
            chol[j, k], chol[best, k] = chol[best, k], chol[j, k]
        chol[j, j] = math.sqrt(variance[order[j]])
        expected = sign[n, order[j]] * log_cdf(least)[1] if reorders and j < size - 1 else 0.0
        for i in range(j + 1, size):
            rest = cov[order[i], order[j]]
            for k in range(j):
                rest -= chol[i, k] * chol[j, k]
            chol[i, j] = rest / chol[j, j]
            center[order[i]] += chol[i, j] * expected
            variance[order[i]] -= chol[i, j] ** 2


_ghk_op = KernelOp(_ghk, "nj jj #nj kr r", "n nj njj", derivatives=(0, 1), may_be_rough=True)


def log_orthant(mean: Tensor, chol: Tensor, positive: Tensor) -> Tensor:
    """log P(z > 0 where ``positive``, z ≤ 0 elsewhere) for z ~ N(mean, chol chol').

    mean: (N, J), with ±inf for a coordinate whose sign is certain. chol: (J, J), with a static
    shape. positive: (N, S, J), S patterns for each row. Returns (N, S).
    """
    chol = pt.as_tensor(chol)
    positive = pt.as_tensor(positive)
    J = chol.type.shape[0]
    rows = pt.broadcast_to(pt.as_tensor(mean)[:, None, :], positive.shape).reshape((-1, J))
    sign = 2 * positive.astype("int64").reshape((-1, J)) - 1
    return _ghk_op(rows, chol @ chol.T, sign, *points(J - 1)).reshape(positive.shape[:2])


def log_positive(mean: Tensor, cov: Tensor) -> Tensor:
    """log P(z > 0) for z ~ N(mean, cov), by row. mean: (N, J). cov: (J, J), with a static shape."""
    sign = pt.ones(mean.shape, dtype="int64")
    return _ghk_op(mean, cov, sign, *points(cov.type.shape[0] - 1))


@functools.cache
def points(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The fixed points (dimensions, R), and their weights (R,)."""
    if dimensions > LATTICE:
        from scipy.stats import qmc  # slow to import

        uniform = qmc.Sobol(dimensions, rng=0).random(512).T
        return uniform.copy(), np.full(512, 1 / 512)
    # In few dimensions a lattice does far better, once a change of variable has flattened the
    # integrand at the faces of the cube, where its slope is infinite.
    angle = 2 * np.pi * _lattice(dimensions, 2 ** max(dimensions + 3, 5))
    weights = np.prod(1 - np.cos(angle), axis=0)
    return (angle - np.sin(angle)) / (2 * np.pi), weights / weights.sum()


def _lattice(dimensions: int, size: int) -> np.ndarray:
    """A rank-1 lattice, each multiplier chosen in turn to minimize the worst-case error."""
    candidates = np.outer(np.arange(1, size // 2, 2), np.arange(size)) % size / size
    roughness = 1 + np.pi**2 * (candidates**2 - candidates + 1 / 6)
    chosen: list[int] = []
    for _ in range(dimensions):
        error = (roughness * roughness[chosen].prod(axis=0)).mean(axis=1)
        chosen.append(int(np.argmin(error.round(10))))  # rounding breaks ties alike everywhere
    return candidates[chosen] + 0.5 / size
