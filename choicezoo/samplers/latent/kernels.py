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
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.normal import draw_below, log_cdf, quantile
from choicezoo.ops.probit.orthant_draws import draw_positive
from choicezoo.ops.triangular import factor, factor_each, invert_lower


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each household's normal regression, by a draw that has correlation ``keep`` with the last.

    xx: (H, A, A), each household's Σ x x'. mean: (H, K), that of the prior.
    Also returns the log-likelihood's slope (K,) and curvature (K, K) in factors that would multiply
    all households' deviations from that mean.
    """
    (H, K), A, J = coefficients.shape, x.shape[1], len(covs)
    whiten, result = factor_each(covs), mean @ prior_precision
    for d in range(J):
        whiten[d] = invert_lower(whiten[d])  # the rows after the first give the leads given z
    for n in range(len(z)):
        for k in range(A):
            result[owner[n], k] += x[n, k] * z[n]

    precision, chol, row = np.empty((K, K)), np.zeros((K, K)), np.empty(K)
    slope, curvature = np.zeros(K), np.zeros((K, K))
    starts = np.searchsorted(owner[purchases], np.arange(H + 1))
    for h in range(H):
        for k in range(K):
            for m in range(K):
                precision[k, m] = prior_precision[k, m] + (xx[h, k, m] if max(k, m) < A else 0.0)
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

        shift = result[h].copy()
        factor(precision, chol)
        for k in range(K):
            for m in range(k):
                result[h, k] -= chol[k, m] * result[h, m]
            result[h, k] /= chol[k, k]
        for k in range(K):
            result[h, k] *= 1 - keep
            result[h, k] += math.sqrt(1 - keep**2) * rng.standard_normal()
        for k in range(K - 1, -1, -1):
            result[h, k] /= chol[k, k]
            for m in range(k):
                result[h, m] -= chol[k, m] * result[h, k]

        for k in range(K):
            result[h, k] += keep * coefficients[h, k]
            row[k] = result[h, k] - mean[h, k]
        for k in range(K):
            for m in range(K):
                both = precision[max(k, m), min(k, m)]  # only its lower triangle is complete
                shift[k] += prior_precision[k, m] * row[m] - both * result[h, m]
                curvature[k, m] += row[k] * row[m] * (both - prior_precision[k, m])
            slope[k] += shift[k] * row[k]
    return result, slope, curvature


@kernel
def log_ranks(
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
    """(P, J − 1): the logs of the uniforms from which GHK would draw each purchase's latent values.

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
            result[p, j] = min(log_cdf(-noise[j])[0] - log_cdf(bound)[0], -1e-300)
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

    ranks: (P, R, J − 1), in logs, of which any one may be the purchase's own. Their density is
    GHK's mean weight on those R paths, so its integral is the likelihood.
    """
    A, J, R, chols = x.shape[1], len(covs), ranks.shape[1], factor_each(covs)
    inverse = np.empty((J, J))
    for d in range(J):
        inverse[d] = 1 / np.diag(chols[d])
    index, means = _means(coefficients, x, owner, purchases, w)
    d_coefficients, d_chols = np.zeros((1, *coefficients.shape)), np.zeros(chols.shape)
    bound, mills, noise, d_noise = np.zeros((4, R, J))
    adjoint, d_center, share = np.empty(J), np.empty(J), np.empty(R)
    value, slope, is_bought = 0.0, np.empty(len(x)), np.zeros(len(x), np.bool_)
    for p, n in enumerate(purchases):
        d, is_bought[n] = brand[p], True
        for j in range(J):
            d_center[j] = 0.0
            for r in range(R):
                center = means[p, j - 1] if j else index[n]
                for k in range(j):
                    center += chols[d, j, k] * noise[r, k]
                bound[r, j], log_p, mills[r, j] = center * inverse[d, j], 0.0, 0.0
                if j == 0 or offered[p, j - 1]:
                    log_p, mills[r, j] = log_cdf(bound[r, j])
                share[r] = share[r] + log_p if j else log_p
                if j < J - 1:
                    below, rise = quantile(ranks[p, r, j] + log_p)
                    noise[r, j], d_noise[r, j] = -below, -rise
        peak, total = -np.inf, 0.0
        for r in range(R):
            peak = max(peak, share[r])
        for r in range(R):
            share[r] = math.exp(share[r] - peak)
            total += share[r]
        value += peak + math.log(total / R)

        for r in range(R):
            for j in range(J):
                adjoint[j] = 0.0  # of each noise
            for j in range(J - 1, -1, -1):
                pull = mills[r, j] * (share[r] / total + adjoint[j] * d_noise[r, j]) * inverse[d, j]
                d_center[j] += pull
                d_chols[d, j, j] -= pull * bound[r, j]
                for k in range(j):
                    d_chols[d, j, k] += pull * noise[r, k]
                    adjoint[k] += pull * chols[d, j, k]
        slope[n] = d_center[0]
        for j in range(1, J):
            for k in range(w.shape[2]):
                d_coefficients[0, owner[n], np.uint64(A + k)] += d_center[j] * w[p, j - 1, k]
    for n in range(len(x)):
        if not is_bought[n]:
            log_p, hazard = log_cdf(-index[n])
            value, slope[n] = value + log_p, -hazard
    for n in range(len(x)):
        for k in range(A):
            d_coefficients[0, owner[n], k] += slope[n] * x[n, k]

    d_covs = np.empty((1, J, J, J))
    for d in range(J):  # back through the factorization
        inner, whiten = np.tril(chols[d].T @ d_chols[d]), invert_lower(chols[d])
        d_covs[0, d] = whiten.T @ (inner - np.diag(np.diag(inner)) / 2) @ whiten
    return np.array([value]), d_coefficients, d_covs


log_weight = KernelOp(
    _log_weight, "hk jjj na #n #p #p pmb #pm prm", "o ohk ojjj", derivatives=(0, 1)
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
