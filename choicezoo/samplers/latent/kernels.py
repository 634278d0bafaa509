"""The loops of ``LatentUtilityGibbs``.

Every visit has a latent z, the utility of buying, with mean x'γ. A purchase also has the lead of
its brand's utility over each rival's, with mean w'δ. Its z and its leads are all positive, but for
a lead over a rival that is unavailable. The arrays are:

    coefficients: (H, A + B), γ and then δ. x: (N, A). owner, z: (N,), the first sorted.
    purchases: (P,), the visits with one. brand: (P,). w: (P, J − 1, B). offered, leads: (P, J − 1).
    covs: (J, J, J), the covariance of z and the leads, for each brand bought.
"""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, spread, store
from choicezoo.ops.normal import draw_below, log_cdf
from choicezoo.ops.probit.ghk_lanes import Block, new_block, simulate_block
from choicezoo.ops.probit.orthant_draws import draw_positive
from choicezoo.ops.triangular import factor, factor_each, invert_lower, solve_lower, solve_upper

_FREE = 1e10  # the mean of a lead over a rival that is unavailable, which keeps its rank


@kernel
def draw_utilities(
    coefficients: np.ndarray,
    x: np.ndarray,
    owner: np.ndarray,
    purchases: np.ndarray,
    brand: np.ndarray,
    w: np.ndarray,
    offered: np.ndarray,
    covs: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """z and the leads."""
    z, leads = _means(coefficients, x, owner, purchases, w)
    means, is_bought = np.empty((len(purchases), len(covs))), np.zeros(len(z), np.bool_)
    for p, n in enumerate(purchases):
        means[p, 0], is_bought[n] = z[n], True
        for j in range(1, len(covs)):
            means[p, j] = leads[p, j - 1] if offered[p, j - 1] else np.inf
    errors = draw_positive(means, brand, covs, rng)
    for p, n in enumerate(purchases):
        z[n] += errors[p, 0]
    for n in range(len(z)):
        if not is_bought[n]:
            error = rng.standard_normal()
            z[n] += error if error < -z[n] else draw_below(-z[n], rng)
    return z, leads + errors[:, 1:]


@kernel
def draw_coefficients(
    coefficients: np.ndarray,
    x: np.ndarray,
    owner: np.ndarray,
    purchases: np.ndarray,
    brand: np.ndarray,
    w: np.ndarray,
    covs: np.ndarray,
    z: np.ndarray,
    leads: np.ndarray,
    xx: np.ndarray,
    mean: np.ndarray,
    prior_precision: np.ndarray,
    keep: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each household's normal regression, by a draw that has correlation ``keep`` with the last.

    xx: (H, A, A), each household's Σ x x'. The prior is as in ``Moments``.
    """
    (H, K), A, J = coefficients.shape, x.shape[1], len(covs)
    whiten, result = factor_each(covs), np.zeros((H, K))
    for d in range(J):
        whiten[d] = invert_lower(whiten[d])  # the rows after the first give the leads given z
    for n in range(len(z)):
        for k in range(A):
            result[owner[n], k] += x[n, k] * z[n]

    precision, chol, row = np.empty((K, K)), np.zeros((K, K)), np.empty(K)
    starts = np.searchsorted(owner[purchases], np.arange(H + 1))
    for h in range(H):
        for k in range(K):
            for m in range(K):
                prior = prior_precision[h % len(prior_precision), k, m]
                precision[k, m] = prior + (xx[h, k, m] if max(k, m) < A else 0.0)
                result[h, k] += prior * mean[h, m]
        for p in range(starts[h], starts[h + 1]):
            n, d, weight, target = purchases[p], brand[p], 0.0, 0.0
            for j in range(1, J):
                response = whiten[d, j, 0] * z[n]
                for k in range(K):
                    row[k] = whiten[d, j, 0] * x[n, k] if k < A else 0.0
                for i in range(j):
                    response += whiten[d, j, i + 1] * leads[p, i]
                    for k in range(K - A):
                        row[A + k] += whiten[d, j, i + 1] * w[p, i, k]
                for k in range(A, K):
                    result[h, k] += row[k] * response
                    for m in range(K):
                        precision[k, m] += row[k] * row[m]
                weight, target = weight + whiten[d, j, 0] ** 2, target + whiten[d, j, 0] * response
            for k in range(A):
                result[h, k] += target * x[n, k]
                for m in range(A):
                    precision[k, m] += weight * x[n, k] * x[n, m]

        factor(precision, chol)
        solve_lower(chol, result[h])
        for k in range(K):
            result[h, k] *= 1 - keep
            result[h, k] += math.sqrt(1 - keep**2) * rng.standard_normal()
        solve_upper(chol, result[h])

        for k in range(K):
            result[h, k] += keep * coefficients[h, k]
    return result


@kernel
def ranks_of(
    coefficients: np.ndarray,
    x: np.ndarray,
    owner: np.ndarray,
    purchases: np.ndarray,
    brand: np.ndarray,
    w: np.ndarray,
    offered: np.ndarray,
    covs: np.ndarray,
    z: np.ndarray,
    leads: np.ndarray,
) -> np.ndarray:
    """(P, J − 1): the uniforms from which GHK would draw each purchase's latent values.

    The last lead needs none, as it is integrated out.
    """
    index, means = _means(coefficients, x, owner, purchases, w)
    result, chols, noise = np.empty(leads.shape), factor_each(covs), np.empty(len(covs))
    for p, n in enumerate(purchases):
        for j in range(len(covs) - 1):
            center, value = (means[p, j - 1], leads[p, j - 1]) if j else (index[n], z[n])
            for k in range(j):
                center += chols[brand[p], j, k] * noise[k]
            noise[j] = (value - center) / chols[brand[p], j, j]
            bound = center / chols[brand[p], j, j] if j == 0 or offered[p, j - 1] else np.inf
            result[p, j] = math.exp(log_cdf(-noise[j])[0] - log_cdf(bound)[0])
    return result


@kernel
def _log_weight(
    coefficients: np.ndarray,
    covs: np.ndarray,
    x: np.ndarray,
    owner: np.ndarray,
    purchases: np.ndarray,
    brand: np.ndarray,
    w: np.ndarray,
    offered: np.ndarray,
    ranks: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The log density of the choices and ranks, as one row, with its derivatives in the first two.

    ranks: (P, J − 1, R), of which any one may be the purchase's own. Their density is
    GHK's mean weight on those R paths, so its integral is the likelihood.
    """
    (N, A), J, R = x.shape, len(covs), ranks.shape[2]
    index, leads = _means(coefficients, x, owner, purchases, w)
    d_coefficients, d_covs = np.zeros((1, *coefficients.shape)), np.zeros((1, J, J, J))
    value, slope, is_bought = 0.0, np.empty(N), np.zeros(N, np.bool_)
    block, weights = new_block(J, R, np.float64), np.full(R, 1 / R)
    for d in range(J):  # a brand's purchases share a covariance
        own, by_cov = np.flatnonzero(brand == d), np.zeros((J, J, WIDTH))
        for first in range(0, len(own), WIDTH):
            taken = own[first : first + WIDTH]
            _fill(block, covs[d], taken, index, leads, purchases, offered, ranks)
            simulate_block(block, J, weights)
            for lane, p in enumerate(taken):
                n = purchases[p]
                value, is_bought[n] = value + block.value[0, lane], True
                slope[n] = block.d_mean[0, lane]
                for j in range(1, J):
                    pull = block.d_mean[j, lane]
                    for k in range(w.shape[2]):
                        d_coefficients[0, owner[n], np.uint64(A + k)] += pull * w[p, j - 1, k]
            for j in range(J):
                for k in range(j + 1):
                    for lane in range(len(taken)):
                        by_cov[j, k, lane] += block.d_matrix[j, k, lane]
        d_covs[0, d] = by_cov.sum(axis=2)
    for n in range(N):
        if not is_bought[n]:
            log_stays, hazard = log_cdf(-index[n])
            value, slope[n] = value + log_stays, -hazard
    for n in range(N):
        for k in range(A):
            d_coefficients[0, owner[n], k] += slope[n] * x[n, k]
    return np.array([value if is_finite(value + slope.sum()) else -np.inf]), d_coefficients, d_covs


@inline
def _fill(
    block: Block,
    cov: np.ndarray,
    taken: np.ndarray,
    index: np.ndarray,
    leads: np.ndarray,
    purchases: np.ndarray,
    offered: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """With the purchases ``taken``, one in each lane."""
    for j in range(len(cov)):
        for k in range(j + 1):
            store(block.matrix, (j, k), spread(cov[j, k]))
    for lane, p in enumerate(taken):
        block.mean[0, lane] = index[purchases[p]]
        for j in range(len(cov) - 1):
            block.mean[j + 1, lane] = leads[p, j] if offered[p, j] else _FREE
            for r in range(ranks.shape[2]):
                block.points[j, r, lane] = ranks[p, j, r]


log_weight = KernelOp(
    _log_weight, "hk jjj na #n #p #p pmb #pm pmr", "o ohk ojjj", derivatives=(0, 1)
)


@kernel
def _means(
    coefficients: np.ndarray, x: np.ndarray, owner: np.ndarray, purchases: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of z and of the leads."""
    index, leads = np.empty(len(x)), np.empty(w.shape[:2])
    for n in range(len(x)):
        index[n] = _dot(x[n], coefficients, owner[n], 0)
    for p, n in enumerate(purchases):
        for j in range(w.shape[1]):
            leads[p, j] = _dot(w[p, j], coefficients, owner[n], x.shape[1])
    return index, leads


@inline
def _dot(terms: np.ndarray, coefficients: np.ndarray, h: int, first: int) -> float:
    total = 0.0
    for k in range(len(terms)):
        total += terms[k] * coefficients[h, np.uint64(first + k)]  # unsigned, to vectorize
    return total
