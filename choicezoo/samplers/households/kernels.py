"""The linear algebra of every household at once, a household to a vector lane.

Vectors are (B, A, WIDTH), and matrices (B, A, A, WIDTH). A household has the prior N(μ, P⁻¹), and
its likelihood the curvature C. Its ``whiten`` is the inverse of the Cholesky factor of C + P.
"""

from typing import Any

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.lanes import WIDTH, if_less, load, spread, store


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
def leap(
    x: np.ndarray,
    momentum: np.ndarray,
    slope: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    whiten: np.ndarray,
    kick: np.ndarray,
    drift: np.ndarray,
) -> np.ndarray:
    """A leapfrog, in place, from the likelihood's ``slope`` at x. kick, drift: (B, WIDTH).

    Gives (2, B, WIDTH): the log prior at x less the kinetic energy, before and after the kick.
    """
    B, A, _ = x.shape
    energy, gap, pull = np.empty((2, B, WIDTH)), lanes.zeros((A, WIDTH)), lanes.zeros((A, WIDTH))
    for b in range(B):
        for i in range(A):
            store(gap, (i,), load(mean, (b, i)) - load(x, (b, i)))
        before = after = spread(0.0)
        for i in range(A):
            prior = _row(precision[b % len(precision)], gap, i, A)
            store(pull, (i,), load(slope, (b, i)) + prior)
            old = load(momentum, (b, i))
            new = old + load(kick, (b,)) * _row(whiten[b], pull, i, i + 1)
            store(momentum, (b, i), new)
            square = prior * load(gap, (i,))
            before, after = before + square + old * old, after + square + new * new
        store(energy, (0, b), before * -0.5)
        store(energy, (1, b), after * -0.5)
        for i in range(A):
            new = load(x, (b, i)) + load(drift, (b,)) * _column(whiten[b], momentum[b], i)
            # One household's overflow must not reach a graph, where it could spoil the others.
            store(x, (b, i), if_less(new * new, 1e200, new, load(x, (b, i))))
            store(momentum, (b, i), if_less(new * new, 1e200, load(momentum, (b, i)), np.nan))
    return energy


@kernel
def keep_where(is_kept: np.ndarray, old: np.ndarray, new: np.ndarray) -> None:
    """Put some households' old vectors back in ``new``. is_kept: (B, WIDTH), 0 or 1."""
    for b in range(len(old)):
        for i in range(old.shape[1]):
            kept = if_less(0, load(is_kept, (b,)), load(old, (b, i)), load(new, (b, i)))
            store(new, (b, i), kept)


@kernel
def places_of(
    x: np.ndarray,
    pull: np.ndarray,
    curvature: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    whiten: np.ndarray,
) -> np.ndarray:
    """The z from which ``place`` gives x."""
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
def place(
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
    z: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    whiten: np.ndarray,
    is_real: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gradient of log L(x) − r'Pr / 2 + log |W| through ``place``, where r = x − μ.

    Gives −r'Pr / 2, and the gradients in z, the pull, μ and P, the last not yet made symmetric.
    With v = W' (slope − Pr) and s = Wv, those are v, s, P (s + r) and

        s (Wz − r)' − rr' / 2 − W (Φ(zv') + I / 2) W'.

    Φ keeps the lower triangle, with half its diagonal: it is the Cholesky factor's derivative.
    """
    B, A, _ = x.shape
    log_prior, by_pull, by_mean = np.empty((B, WIDTH)), np.empty(x.shape), np.empty(x.shape)
    by_precision = lanes.zeros(precision.shape)
    by_place = np.empty(x.shape)
    r, push, v, left, away = lanes.zeros((5, A, WIDTH))
    for b in range(B):
        own, W, total = b % len(precision), whiten[b], spread(0.0)
        for i in range(A):
            store(r, (i,), load(x, (b, i)) - load(mean, (b, i)))
        for i in range(A):
            prior = _row(precision[own], r, i, A)
            total += prior * load(r, (i,))
            store(push, (i,), load(slope, (b, i)) - prior)
            store(v, (i,), _row(W, push, i, i + 1))
            store(by_place, (b, i), if_less(0, load(is_real, (b,)), load(v, (i,)), 0))
            store(away, (i,), _column(W, z[b], i) - load(r, (i,)))
        store(log_prior, (b,), total * -0.5)
        for i in range(A):
            store(by_pull, (b, i), _column(W, v, i))
            store(push, (i,), load(by_pull, (b, i)) + load(r, (i,)))
        for i in range(A):
            store(by_mean, (b, i), _row(precision[own], push, i, A))
            below = spread(0.0)
            for j in range(A - 1, -1, -1):  # row i of W (Φ + I / 2)
                entry = load(W, (j, i)) if j >= i else spread(0.0)
                part = entry * load(z, (b, j))
                store(left, (j,), load(v, (j,)) * (below + part * 0.5) + entry * 0.5)
                below += part
            s, half = load(by_pull, (b, i)), load(r, (i,)) * 0.5
            for k in range(A):
                change = s * load(away, (k,)) - half * load(r, (k,)) - _column(W, left, k)
                change = if_less(0, load(is_real, (b,)), change, 0)
                store(by_precision, (own, i, k), load(by_precision, (own, i, k)) + change)
    return log_prior, by_place, by_pull, by_mean, by_precision


@inline
def _row(matrix: np.ndarray, vector: np.ndarray, i: int, length: int) -> Any:
    """The first entries of a row, times the vector's."""
    total = spread(0.0)
    for k in range(length):
        total += load(matrix, (i, k)) * load(vector, (k,))
    return total


@inline
def _column(lower: np.ndarray, vector: np.ndarray, i: int) -> Any:
    """A column of a lower triangle, times the vector."""
    total = spread(0.0)
    for k in range(i, len(vector)):
        total += load(lower, (k, i)) * load(vector, (k,))
    return total
