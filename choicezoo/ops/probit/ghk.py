"""Orthant probabilities of a multivariate normal, by the GHK simulator on fixed points.

The simulator takes the coordinates in turn. It multiplies in the probability that each has its
sign given the earlier ones, and then draws it from that truncated normal. On fixed points the
result has an exact gradient, and is smooth but for steps the size of its error where the order of
the coordinates changes. That order matters: in a fixed one, rare sets under high correlations come
out so wrong that they give the cracker posterior a false mode.
"""

import functools
import math

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, load, store
from choicezoo.ops.normal import log_cdf, quantile

LATTICE = 4  # the most dimensions in which the points are a lattice
_TRIES = 300


@kernel
def simulate(
    mean: np.ndarray,
    covs: np.ndarray,
    sign: np.ndarray,
    log_points: np.ndarray,
    weights: np.ndarray,
    reorders: bool,
) -> tuple[np.ndarray, ...]:
    """log P(sign · z > 0) for z ~ N(mean, cov), with its derivatives in mean and cov.

    mean, sign: (N, J). covs: (N, J, J). log_points: (N, J − 1, R), logs of uniforms. weights: (R,).
    One row of ``covs`` or ``log_points`` may serve all. ``log_points`` must be contiguous.
    """
    (N, J), R = mean.shape, len(weights)
    in_lanes = R - R % WIDTH  # the points after these go one by one
    value, d_mean, d_cov = np.full(N, -np.inf), np.zeros((N, J)), np.zeros((N, J, J))
    order, chol, d_chol = np.empty(J, np.int64), np.empty((J, J)), np.empty((J, J))
    bound, mills, draw = lanes.zeros((J, R)), lanes.zeros((J, R)), lanes.zeros((J, R))
    d_draw, adjoint, share = lanes.zeros((J, R)), lanes.zeros((J, R)), lanes.zeros((R,))
    work = np.empty((2, J))
    for n in range(N):
        size = _factorize(mean, sign, n, covs, order, chol, work, reorders)
        own = n % len(log_points)
        if size < 0:
            continue
        for r in range(R):
            share[r] = 0.0
        for j in range(size):
            side = sign[n, order[j]]
            to_bound = side / chol[j, j]
            for r in range(R):
                bound[j, r], adjoint[j, r] = mean[n, order[j]] * to_bound, 0.0
            for k in range(j):
                for r in range(R):
                    bound[j, r] += chol[j, k] * to_bound * draw[k, r]
            for r in range(0, in_lanes, WIDTH):
                if j > 0 or r == 0:  # the first coordinate's bound is the same at every point
                    log_ps, hazards = normal_lanes.log_cdf(load(bound, (j, r)))
                store(mills, (j, r), hazards)
                store(share, (r,), load(share, (r,)) + log_ps)
                store(draw, (j, r), log_ps)
            for r in range(0, in_lanes if j < size - 1 else 0, WIDTH):  # two short loops run faster
                log_ps = load(draw, (j, r)) + load(log_points, (own, j, r))
                belows, slopes = normal_lanes.quantile(log_ps)
                store(draw, (j, r), belows * -side)
                store(d_draw, (j, r), slopes * -side)
            for r in range(in_lanes, R):
                log_p, mills[j, r] = log_cdf(bound[j, r])
                share[r] += log_p
                if j < size - 1:
                    below, slope = quantile(log_points[own, j, r] + log_p)
                    draw[j, r], d_draw[j, r] = -side * below, -side * slope

        peak, total = -np.inf, 0.0
        for r in range(R):
            peak = max(peak, share[r])
        for r in range(0, in_lanes, WIDTH):
            store(share, (r,), lanes.exp(load(share, (r,)) - peak))
        for r in range(in_lanes, R):
            share[r] = math.exp(share[r] - peak)
        for r in range(R):
            share[r] *= weights[r]
            total += share[r]
        value[n] = peak + math.log(total)

        for j in range(size - 1, -1, -1):  # adjoint: of each draw, and then of its bound
            to_bound, through_mean = sign[n, order[j]] / chol[j, j], 0.0
            for r in range(R):
                adjoint[j, r] = mills[j, r] * (share[r] / total + adjoint[j, r] * d_draw[j, r])
                through_mean += adjoint[j, r]
            d_mean[n, order[j]] = to_bound * through_mean
            d_chol[j, j] = -_dot(adjoint, j, bound, j) / chol[j, j]
            for k in range(j):
                d_chol[j, k] = to_bound * _dot(adjoint, j, draw, k)
                for r in range(R):
                    adjoint[k, r] += chol[j, k] * to_bound * adjoint[j, r]
        for j in range(size - 1, -1, -1):  # back through the factorization
            for i in range(size - 1, j - 1, -1):
                slope = d_chol[i, j] / (chol[j, j] if i > j else 2 * chol[j, j])
                d_cov[n, order[i], order[j]] = slope
                d_chol[j, j] -= slope * chol[i, j] * (i > j)
                for k in range(j):
                    d_chol[i, k] -= slope * chol[j, k]
                    d_chol[j, k] -= slope * chol[i, k]
    return value, d_mean, d_cov


@kernel
def _ghk(
    mean: np.ndarray, cov: np.ndarray, sign: np.ndarray, log_points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    return simulate(
        mean, np.expand_dims(cov, 0), sign, np.expand_dims(log_points, 0), weights, True
    )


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
        size = _factorize(mean, sign, n, covs, order, chol, work, False)
        for _ in range(_TRIES if size > 1 else 0):
            slack = rng.standard_exponential()
            for j in range(size):
                bound = mean[n, order[j]]
                for k in range(j):
                    bound += chol[j, k] * draw[k]
                log_p = log_cdf(bound / chol[j, j])[0]
                slack += log_p if j else 0.0  # the first factor is the same at every point
                if slack < 0 or j == size - 1:
                    break
                point[j] = max(rng.random(), 1e-300)
                draw[j] = -quantile(math.log(point[j]) + log_p)[0]
            if slack >= 0:
                for j in range(size - 1):
                    points[starts[n] + j] = point[j]
                break


@inline
def _factorize(
    mean: np.ndarray,
    sign: np.ndarray,
    n: int,
    covs: np.ndarray,
    order: np.ndarray,
    chol: np.ndarray,
    work: np.ndarray,
    reorders: bool,
) -> int:
    """Order row n's uncertain coordinates, and factor its covariance in that order.

    If it ``reorders``, next is the one least likely to have its sign, given that the earlier ones
    are at their expected values. Returns their number, or −1 if the signs are impossible.
    """
    size, center, variance = 0, work[0], work[1]  # both by coordinate
    cov = covs[n % len(covs)]
    for j in range(len(order)):
        if is_finite(mean[n, j]):
            order[size], center[j], variance[j] = j, mean[n, j], cov[j, j]
            size += 1
        elif not sign[n, j] * mean[n, j] > 0:
            return -1
    for j in range(size):
        best, least = j, np.inf
        for i in range(j, size if reorders else j + 1):
            bound = sign[n, order[i]] * center[order[i]] / math.sqrt(variance[order[i]])
            if not is_finite(bound):
                return -1
            if bound < least - 1e-9:  # rounding must not break the ties of like alternatives
                best, least = i, bound
        order[j], order[best] = order[best], order[j]
        for k in range(j):
            chol[j, k], chol[best, k] = chol[best, k], chol[j, k]
        chol[j, j] = math.sqrt(variance[order[j]])
        expected = sign[n, order[j]] * log_cdf(least)[1]
        for i in range(j + 1, size):
            rest = cov[order[i], order[j]]
            for k in range(j):
                rest -= chol[i, k] * chol[j, k]
            chol[i, j] = rest / chol[j, j]
            center[order[i]] += chol[i, j] * expected
            variance[order[i]] -= chol[i, j] ** 2
    return size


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
    """The logs of the fixed points (dimensions, R), and their weights (R,)."""
    if dimensions > LATTICE:
        from scipy.stats import qmc  # slow to import

        uniform = qmc.Sobol(dimensions, rng=0).random(512).T
        return np.log(uniform).copy(), np.full(512, 1 / 512)
    # In few dimensions a lattice does far better, once a change of variable has flattened the
    # integrand at the faces of the cube, where its slope is infinite.
    angle = 2 * np.pi * _lattice(dimensions, 2 ** max(dimensions + 3, 5))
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
