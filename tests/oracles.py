"""Slow and obvious ways to the package's numbers. Nothing here imports it."""

import itertools

import numpy as np
from scipy import integrate, special, stats


def simulate_two_stage(index, utility, error_sd, corr, size, rng):
    """Draws of (set, choice) on one occasion. Empty sets are thrown away."""
    J = len(index)
    sets = index + rng.multivariate_normal(np.zeros(J), corr, size) > 0
    sets = sets[sets.any(axis=1)]
    latent = utility + error_sd * rng.standard_normal(sets.shape)
    return sets, np.where(sets, latent, -np.inf).argmax(axis=1)


def simulate_no_purchase(index, utility, error_sd, rho, base, available, size, rng):
    """Draws of the choice on one visit, from Ω† as Chib et al. print it. J is no purchase."""
    omega = np.block([[1, rho], [rho[:, None], 1 + np.diag(np.delete(error_sd, base) ** 2)]])
    errors = rng.multivariate_normal(np.zeros(len(omega)), omega, size)
    latent = np.where(available, utility + np.insert(errors[:, 1:], base, 0, axis=1), -np.inf)
    return np.where(index + errors[:, 0] > 0, latent.argmax(axis=1), len(utility))


def assert_frequencies(probabilities, hits):
    """``probabilities`` are within 4.5 standard errors of the column means of ``hits``."""
    p = np.asarray(probabilities)
    error = np.sqrt(np.clip(p * (1 - p), 0, None) / len(hits))
    np.testing.assert_array_less(abs(hits.mean(axis=0) - p), 4.5 * error + 2 / len(hits))


def log_probit(utility, error_sd, members, choice):
    """log P(choice | set), by adaptive quadrature around the integrand's peak."""
    rivals = [k for k in np.flatnonzero(members) if k != choice]

    def log_integrand(u):
        level = utility[choice] + error_sd[choice] * np.asarray(u)[..., None]
        beaten = special.log_ndtr((level - utility[rivals]) / error_sd[rivals])
        return -(u**2) / 2 - np.log(2 * np.pi) / 2 + beaten.sum(axis=-1)

    grid = np.linspace(-5, 120, 2501)
    top, peak = grid[log_integrand(grid).argmax()], log_integrand(grid).max()
    area, _ = integrate.quad(
        lambda u: np.exp(log_integrand(u) - peak), top - 9, top + 9, points=[top], epsrel=1e-10
    )
    return peak + np.log(area)


def log_two_stage(index, utility, error_sd, choice):
    """Equation 9 with Σ = I, as a sum over the sets."""
    joint, nonempty = [], []
    for members in list(itertools.product([False, True], repeat=len(index)))[1:]:
        nonempty.append(special.log_ndtr(np.where(members, index, -index)).sum())
        if members[choice] and nonempty[-1] > -np.inf:
            joint.append(nonempty[-1] + log_probit(utility, error_sd, members, choice))
    return special.logsumexp(joint) - special.logsumexp(nonempty)


def orthant(mean, corr, positive):
    sign = np.where(positive, 1, -1)
    return stats.multivariate_normal.cdf(
        sign * mean, cov=corr * np.outer(sign, sign), abseps=1e-7, releps=1e-7
    )


def gradient(function, x, step=1e-5):
    """Central finite differences."""
    x, result = np.array(x, float), np.zeros(np.shape(x))
    for at in np.ndindex(x.shape):
        shift = np.zeros(x.shape)
        shift[at] = step
        result[at] = (function(x + shift) - function(x - shift)) / (2 * step)
    return result


def mean_and_error(draws, batches=40):
    """The mean of (chain, draw, ...) or (draw,) draws, and its standard error by batch means."""
    draws = np.asarray(draws, float)
    flat = draws.reshape(-1, *draws.shape[2:])
    means = np.array([part.mean(axis=0) for part in np.array_split(flat, batches)])
    return flat.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


def assert_mean(draws, expected, expected_error=0.0):
    """Within 4.5 Monte Carlo standard errors."""
    mean, error = mean_and_error(draws)
    limit = 4.5 * np.hypot(error, expected_error) + 1e-12
    np.testing.assert_array_less(abs(mean - expected), limit, err_msg=f"{mean} != {expected}")


def assert_same_distribution(draws, others):
    """The means and the variances agree."""
    draws, others = np.asarray(draws, float), np.asarray(others, float)
    center = others.mean(axis=(0, 1))
    for power in (1, 2):
        assert_mean((draws - center) ** power, *mean_and_error((others - center) ** power))
