"""The linear algebra of every household at once, a household to a vector lane.

Vectors are (B, A, WIDTH), and matrices (B, A, A, WIDTH). A household has the prior N(μ, P⁻¹), and
its likelihood the curvature C. Its ``whiten`` is the inverse of the Cholesky factor of C + P.
"""

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.lanes import WIDTH, Lanes, if_less, load, spread, store


@kernel
def whiteners(curvature: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Only their lower triangles are set."""
    B, A = curvature.shape[:2]
    result = lanes.zeros(curvature.shape)
    chol = lanes.zeros(curvature.shape[1:])
    for b in range(B):
        own, whiten = precision[b % len(precision)], result[b]
        for i in range(A):
            for j in range(i + 1):
                rest = load(curvature, (b, i, j)) + load(own, (i, j))
                for k in range(j):
                    rest -= load(chol, (i, k)) * load(chol, (j, k))
                if j < i:
                    store(chol, (i, j), rest * load(whiten, (j, j)))
                else:
                    store(whiten, (i, i), 1 / lanes.sqrt(rest))
            for j in range(i):
                rest = spread(0.0)
                for k in range(j, i):
                    rest -= load(chol, (i, k)) * load(whiten, (k, j))
                store(whiten, (i, j), rest * load(whiten, (i, i)))
    return result


@kernel
def with_prior(
    value: np.ndarray, slope: np.ndarray, x: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A log-likelihood (B, WIDTH) and its slope at x, plus −(x − μ)'P(x − μ) / 2 and its slope."""
    B, A, _ = x.shape
    logp, gradient, gap = np.empty((B, WIDTH)), np.empty(x.shape), lanes.zeros((A, WIDTH))
    for b in range(B):
        for i in range(A):
            store(gap, (i,), load(mean, (b, i)) - load(x, (b, i)))
        total = load(value, (b,))
        for i in range(A):
            pull = _row(precision[b % len(precision)], gap, i, A)
            store(gradient, (b, i), load(slope, (b, i)) + pull)
            total -= pull * load(gap, (i,)) * 0.5
        store(logp, (b,), total)
    return logp, gradient


@kernel
def kicked(
    momentum: np.ndarray, gradient: np.ndarray, whiten: np.ndarray, by: np.ndarray
) -> np.ndarray:
    """by: (B, WIDTH)."""
    result = np.empty(momentum.shape)
    for b in range(len(momentum)):
        for i in range(momentum.shape[1]):
            change = load(by, (b,)) * _row(whiten[b], gradient[b], i, i + 1)
            store(result, (b, i), load(momentum, (b, i)) + change)
    return result


@kernel
def drifted(x: np.ndarray, momentum: np.ndarray, whiten: np.ndarray, by: np.ndarray) -> np.ndarray:
    """A household that overflows stays put, lest it spoil a graph, and its momentum becomes NaN."""
    result = np.empty(x.shape)
    for b in range(len(x)):
        for i in range(x.shape[1]):
            new = load(x, (b, i)) + load(by, (b,)) * _column(whiten[b], momentum[b], i)
            store(result, (b, i), if_less(new * new, 1e200, new, load(x, (b, i))))
            store(momentum, (b, i), if_less(new * new, 1e200, load(momentum, (b, i)), np.nan))
    return result


@kernel
def standardized(
    x: np.ndarray,
    pull: np.ndarray,
    curvature: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    whiten: np.ndarray,
) -> np.ndarray:
    """The z from which ``unstandardized`` gives x."""
    B, A, _ = x.shape
    z, gap, push = np.empty(x.shape), lanes.zeros((A, WIDTH)), lanes.zeros((A, WIDTH))
    for b in range(B):
        for i in range(A):
            store(gap, (i,), load(x, (b, i)) - load(mean, (b, i)))
        for i in range(A):
            both = _row(curvature[b], x[b], i, A) + _row(precision[b % len(precision)], gap, i, A)
            store(push, (i,), both - load(pull, (b, i)))
            store(z, (b, i), _row(whiten[b], push, i, i + 1))
    return z


@kernel
def unstandardized(
    z: np.ndarray, pull: np.ndarray, mean: np.ndarray, precision: np.ndarray, whiten: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With W = whiten', x = WW' (pull + Pμ) + Wz. Also log |W|, (B, WIDTH)."""
    B, A, _ = z.shape
    x, log_volume = np.empty(z.shape), np.empty((B, WIDTH))
    push, white = lanes.zeros((A, WIDTH)), lanes.zeros((A, WIDTH))
    for b in range(B):
        total = spread(0.0)
        for i in range(A):
            store(
                push, (i,), load(pull, (b, i)) + _row(precision[b % len(precision)], mean[b], i, A)
            )
            store(white, (i,), _row(whiten[b], push, i, i + 1) + load(z, (b, i)))
            total += lanes.log(load(whiten, (b, i, i)))
        for i in range(A):
            store(x, (b, i), _column(whiten[b], white, i))
        store(log_volume, (b,), total)
    return x, log_volume


@kernel
def pull_back(
    slope: np.ndarray,
    x: np.ndarray,
    beta: np.ndarray,
    z: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    whiten: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gradient of log L(β) − r'Pr / 2 + log |W| through ``unstandardized``, where r = β − μ.

    β is a function of x, and ``slope`` is that of the first two terms in x. With v = W' slope and
    s = Wv, the gradients in z, the pull, μ and P are v, s, P (s + r) and, not yet made symmetric,

        s (Wz − x + μ)' − rr' / 2 − W (Φ(zv') + I / 2) W'.

    Φ keeps the lower triangle, with half its diagonal: it is the Cholesky factor's derivative.
    Each lane's are multiplied by its ``counts`` (B, WIDTH).
    """
    B, A, _ = x.shape
    by_z, by_pull, by_mean = np.empty(x.shape), np.empty(x.shape), np.empty(x.shape)
    by_precision = lanes.zeros(precision.shape)
    r, both, v, s, left, away = lanes.zeros((6, A, WIDTH))
    for b in range(B):
        own, W, count = b % len(precision), whiten[b], load(counts, (b,))
        for i in range(A):
            store(r, (i,), load(beta, (b, i)) - load(mean, (b, i)))
            store(v, (i,), if_less(0, count, _row(W, slope[b], i, i + 1), 0))
            store(by_z, (b, i), count * load(v, (i,)))
            store(away, (i,), _column(W, z[b], i) - load(x, (b, i)) + load(mean, (b, i)))
        for i in range(A):
            store(s, (i,), _column(W, v, i))
            store(by_pull, (b, i), count * load(s, (i,)))
            store(both, (i,), load(s, (i,)) + load(r, (i,)))
        for i in range(A):
            store(by_mean, (b, i), count * _row(precision[own], both, i, A))
            below = spread(0.0)
            for j in range(A - 1, -1, -1):  # row i of W (Φ + I / 2)
                entry = load(W, (j, i)) if j >= i else spread(0.0)
                part = entry * load(z, (b, j))
                store(left, (j,), load(v, (j,)) * (below + part * 0.5) + entry * 0.5)
                below += part
            pull, half = load(s, (i,)), load(r, (i,)) * 0.5
            for k in range(A):
                change = pull * load(away, (k,)) - half * load(r, (k,)) - _column(W, left, k)
                change = if_less(0, count, count * change, 0)
                store(by_precision, (own, i, k), load(by_precision, (own, i, k)) + change)
    return by_z, by_pull, by_mean, by_precision


@inline
def _row(matrix: np.ndarray, vector: np.ndarray, i: int, length: int) -> Lanes:
    """The first entries of a row, times the vector's."""
    total = spread(0.0)
    for k in range(length):
        total += load(matrix, (i, k)) * load(vector, (k,))
    return total


@inline
def _column(lower: np.ndarray, vector: np.ndarray, i: int) -> Lanes:
    """A column of a lower triangle, times the vector."""
    total = spread(0.0)
    for k in range(i, len(vector)):
        total += load(lower, (k, i)) * load(vector, (k,))
    return total
