"""The latent draws of consideration-set Gibbs. Arrays are (N, J) unless they say otherwise."""

import math

import numpy as np

from choicezoo.ops.jit import helper, kernel
from choicezoo.ops.normal import draw_below, draw_between, log_add, log_cdf
from choicezoo.samplers.slice import shrunk

# What the data say about an alternative's place in an occasion's set.
UNAVAILABLE, ALWAYS_IN, KNOWN_IN, KNOWN_OUT, UNKNOWN = range(5)


@kernel
def draw_winner(
    mean_utility: np.ndarray,
    error_sd: np.ndarray,
    choice: np.ndarray,
    sets: np.ndarray,
    utility: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update the chosen alternative's U in ``utility``, given the rest of the set's."""
    for n, d in enumerate(choice):
        best_rival = -np.inf
        for j in range(len(error_sd)):
            if sets[n, j] and j != d:
                best_rival = max(best_rival, utility[n, j])
        lead = (mean_utility[n, d] - best_rival) / error_sd[d]
        utility[n, d] = mean_utility[n, d] - error_sd[d] * draw_below(lead, rng)


@kernel
def draw_winner_afresh(
    index: np.ndarray,
    mean_utility: np.ndarray,
    error_sd: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    utility: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw the chosen alternative's U with the set integrated out, which needs Σ = I.

    Its standardized error u has density φ(u) · P(no rival beats it), and is drawn by rejection.
    The second factor rises with u, so a step function above it makes an unlikely choice cheap too.
    """
    edges = np.concatenate((np.arange(-6, 6, 0.25), 6 * 1.02 ** np.arange(300), np.full(1, np.inf)))
    heights, masses = np.empty(len(edges)), np.empty(len(edges))
    for n, d in enumerate(choice):
        occasion = (index[n], mean_utility[n], error_sd, status[n], d)
        accepted = False
        for _ in range(50):
            u = rng.standard_normal()
            accepted = _log_unbeaten(u, *occasion) > -rng.standard_exponential()
            if accepted:
                break
        if not accepted:
            log_above = 0.0  # P(u > the cell's lower edge)
            for k, edge in enumerate(edges):
                heights[k], log_beyond = _log_unbeaten(edge, *occasion), log_cdf(-edge)[0]
                masses[k] = heights[k] + log_above + math.log(-math.expm1(log_beyond - log_above))
                log_above = log_beyond
        while not accepted:
            k = int(np.argmax(masses - np.log(rng.standard_exponential(len(edges)))))
            u = draw_between(edges[k - 1] if k else -np.inf, edges[k], rng)
            accepted = _log_unbeaten(u, *occasion) - heights[k] > -rng.standard_exponential()
        utility[n, d] = mean_utility[n, d] + error_sd[d] * u


@helper
def _log_unbeaten(
    u: float, index: np.ndarray, mean: np.ndarray, error_sd: np.ndarray, status: np.ndarray, d: int
) -> float:
    total = 0.0
    for j in range(len(index)):
        if j != d and status[j] not in (UNAVAILABLE, KNOWN_OUT):
            beaten = log_cdf((mean[d] + error_sd[d] * u - mean[j]) / error_sd[j])[0]
            if status[j] == UNKNOWN:
                beaten = log_add(log_cdf(-index[j])[0], log_cdf(index[j])[0] + beaten)
            total += beaten
    return total


@kernel
def draw_latent(
    index: np.ndarray,
    precision: np.ndarray,
    mean_utility: np.ndarray,
    error_sd: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    latent: np.ndarray,
    utility: np.ndarray,
    sets: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update C* (``latent``), U (``utility``) and C (``sets``) in place, given the winner's U.

    Each alternative's three are drawn jointly, given the other alternatives'. Drawing C given C*,
    as the paper does, could never move it. U matters only inside the set.
    precision: (J, J), the inverse of Σ. error_sd: (J,). choice: (N,).
    """
    N, J = index.shape
    error, spread = np.empty(J), 1 / np.sqrt(np.diag(precision))
    for n in range(N):
        d = choice[n]
        for j in range(J):
            error[j] = latent[n, j] - index[n, j]
        for j in range(J):
            pull = 0.0
            for k in range(J):
                pull += precision[j, k] * error[k]
            center = (latent[n, j] - pull * spread[j] ** 2) / spread[j]  # of C*, given the rest
            room = (utility[n, d] - mean_utility[n, j]) / error_sd[j]  # below the winner
            inside = status[n, j] in (ALWAYS_IN, KNOWN_IN)
            z = center + rng.standard_normal()
            if status[n, j] == UNKNOWN:
                inside = z > 0
                if inside and rng.standard_normal() > room:  # rejected: it would have won
                    log_odds = log_cdf(center)[0] + log_cdf(room)[0] - log_cdf(-center)[0]
                    inside = rng.random() * (1 + math.exp(-log_odds)) < 1
            if status[n, j] > ALWAYS_IN and inside != (z > 0):
                z = center + (-draw_below(center, rng) if inside else draw_below(-center, rng))
            sets[n, j], latent[n, j] = inside, z * spread[j]
            error[j] = latent[n, j] - index[n, j]
            if inside and j != d:
                utility[n, j] = mean_utility[n, j] + error_sd[j] * draw_below(room, rng)


@kernel
def draw_empty_sets(
    index: np.ndarray, chol: np.ndarray, status: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The empty sets that each occasion drew and threw away before it drew its own.

    Their number is geometric, and adding them to the data cancels the factor 1 / (1 − P(empty)).
    Returns their number (N,), the sum of their errors ε (N, J), and the sum of εε' (J, J).
    Gives up once it has drawn ``most`` in all.
    """
    N, J = index.shape
    count, total, scatter = np.zeros(N, np.int64), np.zeros((N, J)), np.zeros((J, J))
    noise, error = np.empty(J), np.empty(J)
    for n in range(N):
        empty = status[n, J - 1] != ALWAYS_IN
        while empty:
            for j in range(J):
                noise[j], error[j] = rng.standard_normal(), 0.0
                for k in range(j + 1):
                    error[j] += chol[j, k] * noise[k]
                if status[n, j] != UNAVAILABLE and index[n, j] + error[j] > 0:
                    empty = False
                    break
            if empty:
                count[n], most = count[n] + 1, most - 1
                if most == 0:
                    return count, total, scatter
                for j in range(J):
                    total[n, j] += error[j]
                    for k in range(J):
                        scatter[j, k] += error[j] * error[k]
    return count, total, scatter


@kernel
def draw_correlation(
    corr: np.ndarray,
    precision: np.ndarray,
    scatter: np.ndarray,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Slice-sample each entry of ``corr`` from |corr|^power · exp(−tr(precision · scatter) / 2).

    All three are (J, J). ``corr`` and its inverse, ``precision``, are updated in place. Changing
    one entry has rank two, so each trial value costs a few operations.
    """
    J = len(corr)
    a, b = np.empty(J), np.empty(J)
    for i in range(J):
        for j in range(i):
            a[:], b[:] = precision[i], precision[j]
            aa = ab = bb = 0.0
            for k in range(J):
                for m in range(J):
                    aa += a[k] * scatter[k, m] * a[m]
                    ab += a[k] * scatter[k, m] * b[m]
                    bb += b[k] * scatter[k, m] * b[m]
            root = math.sqrt(a[i] * b[j])
            low, high = -1 / (root + a[j]), 1 / (root - a[j])  # keeps corr positive definite
            level = -rng.standard_exponential()
            for _ in range(200):  # the bracket shrinks to 0, which is always in the slice
                change = low + (high - low) * rng.random()
                growth = (1 + change * a[j]) ** 2 - (change * root) ** 2  # of the determinant
                cross, own = change * (1 + change * a[j]) / growth, change**2 / growth
                gain = cross * ab - own * (b[j] * aa + a[i] * bb) / 2
                if growth > 0 and power * math.log(growth) + gain > level:
                    break
                low, high = shrunk(low, high, change)
            corr[i, j] = corr[j, i] = corr[i, j] + change
            for k in range(J):
                for m in range(J):
                    precision[k, m] += own * (b[j] * a[k] * a[m] + a[i] * b[k] * b[m])
                    precision[k, m] -= cross * (a[k] * b[m] + b[k] * a[m])
