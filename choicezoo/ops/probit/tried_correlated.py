"""The probabilities of ``tried``, under any covariance of the errors, by ``ghk``.

Each outcome is an orthant. A search has every −U_k > 0. A winner d has U_d > 0, and U_d − U_k > 0
for the others. Occasions go to the simulator in groups of one size.
"""

import functools

import numpy as np

from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.probit import ghk
from choicezoo.ops.probit.tried import SEARCH
from choicezoo.ops.sparse import SparseOp


@kernel
def _occasions(
    starts: np.ndarray, place: np.ndarray, can_search: np.ndarray, size: int
) -> np.ndarray:
    """Those with this many members, and with an outcome that is possible."""
    is_possible = np.where(place == SEARCH, can_search > 0, (place >= 0) & (place < size))
    return np.flatnonzero((np.diff(starts) == size) & is_possible)


@inline
def _cell(a: int, first: int, place: int) -> int:
    """That of coordinate a. The winner's comes first."""
    return first + (a if place == SEARCH or a > place else place if a == 0 else a - 1)


@kernel
def _orthants(
    utility: np.ndarray,
    cov: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    can_search: np.ndarray,
    rows: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (B, size) and covariance (B, size, size) of what must be positive."""
    mean, covs = np.empty((len(rows), size)), np.empty((len(rows), size, size))
    for i, n in enumerate(rows):
        wins, top = place[n] != SEARCH, _cell(0, starts[n], place[n])
        for a in range(size):
            m, has_a = _cell(a, starts[n], place[n]), a > 0 or not wins
            mean[i, a] = wins * utility[top] - has_a * utility[m]
            for b in range(a + 1):
                j, k, d = columns[m], columns[_cell(b, starts[n], place[n])], columns[top]
                has_b = b > 0 or not wins
                shared = cov[d, d] - has_a * cov[j, d] - has_b * cov[d, k]
                covs[i, a, b] = covs[i, b, a] = wins * shared + has_a * has_b * cov[j, k]
        if not can_search[n]:
            mean[i, 0] = np.inf
    return mean, covs


@kernel
def _log_correlated(
    utility: np.ndarray,
    cov: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    can_search: np.ndarray,
    uniforms: np.ndarray,
    weights: np.ndarray,
    ranks: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """log P(place), and its derivatives in utility (M,) and cov (J, J). columns: (M,).

    uniforms (G, K, R) and weights (G, R) serve sets of 1, 2, …, G or more members, and end where
    the weights are 0. If there are ``ranks`` (M,), each occasion has just two points instead: its
    own ranks, and their mirror image. The result is then an unbiased estimate.
    """
    N, M, J, sizes = len(place), len(utility), len(cov), np.diff(starts)
    value, d_utility, owner = np.full(N, -np.inf), np.zeros(M), np.zeros(M, np.int64)
    P, p = (sizes**2).sum(), 0
    d_cov, pair_owner, pair = np.zeros(P), np.zeros(P, np.int64), np.zeros(P, np.int64)
    value[_occasions(starts, place, can_search, 0)] = 0.0
    for size in range(1, sizes.max() + 1):
        rows = _occasions(starts, place, can_search, size)
        if len(rows) == 0:
            continue
        mean, covs = _orthants(utility, cov, columns, starts, place, can_search, rows, size)
        if len(ranks):
            points, shares = np.empty((len(rows), size - 1, 2)), np.full(2, 0.5)
            for i, n in enumerate(rows):
                for a in range(size - 1):
                    rank = ranks[starts[n] + a]
                    points[i, a, 0], points[i, a, 1] = rank, 1 - rank
        else:
            group = min(size, len(weights)) - 1
            shares = weights[group, : np.count_nonzero(weights[group])].copy()
            points = uniforms[group : group + 1, :, : len(shares)].copy()
        sign = np.ones(mean.shape, np.int64)
        reorders = not len(ranks)
        log_p, d_mean, d_covs = ghk.simulate(mean, covs, sign, points, shares, reorders, np.float64)

        for i, n in enumerate(rows):  # back through `_orthants`
            wins = place[n] != SEARCH
            top = _cell(0, starts[n], place[n])
            value[n] = log_p[i]
            for a in range(size):
                m, has_a = _cell(a, starts[n], place[n]), a > 0 or not wins
                d_utility[top] += wins * d_mean[i, a]
                d_utility[m] -= has_a * d_mean[i, a]
                owner[m] = n
                for b in range(size):
                    slope, has_b, at = d_covs[i, a, b], b > 0 or not wins, p + a * size + b
                    pair_owner[at] = n
                    pair[at] = J * columns[m] + columns[_cell(b, starts[n], place[n])]
                    d_cov[at] += has_a * has_b * slope
                    d_cov[p] += wins * slope
                    d_cov[p + a * size] -= wins * has_a * slope
                    d_cov[p + b] -= wins * has_b * slope
            p += size * size
    return value, d_utility, owner, np.arange(M), d_cov, pair_owner, pair


log_correlated = SparseOp(
    _log_correlated, "m jj #m #s #n #n gkr gr u", "n m #m #m p #p #p", derivatives=(0, 1)
)


@kernel
def draw_ranks(
    utility: np.ndarray,
    cov: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    can_search: np.ndarray,
    ranks: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """New ``ranks``, with a density in proportion to the estimate that they give."""
    ranks = ranks.copy()
    for size in range(2, np.diff(starts).max() + 1):
        rows = _occasions(starts, place, can_search, size)
        mean, covs = _orthants(utility, cov, columns, starts, place, can_search, rows, size)
        ghk.draw_points(mean, covs, starts[rows], ranks, rng)
    return ranks


@functools.cache
def fixed_points(most: int) -> tuple[np.ndarray, np.ndarray]:
    """``uniforms`` and ``weights`` for sets of up to ``most``: those of ``ghk``."""
    rules = [(np.zeros((0, 1)), np.ones(1))]
    rules += [ghk.points(k if k <= ghk.LATTICE else most - 1) for k in range(1, most)][
        : ghk.LATTICE + 1
    ]
    count = max(len(weights) for _, weights in rules)
    uniforms = np.zeros((len(rules), max(most - 1, 1), count))
    weights = np.zeros((len(rules), count))
    for g, (points, shares) in enumerate(rules):
        uniforms[g, : len(points), : len(shares)] = points
        weights[g, : len(shares)] = shares
    return uniforms, weights


@functools.cache
def even_points(most: int, count: int) -> np.ndarray:
    """(1, most, count): uniforms that stay evenly spread when they are shifted, modulo 1."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(max(most, 1), rng=0).random(count).T[None]
