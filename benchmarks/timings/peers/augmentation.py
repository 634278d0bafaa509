"""The data-augmentation Gibbs sampler in the appendix of Gilbride and Allenby (2004), in numba.

python -m benchmarks.timings.peers.augmentation FOLDER SEED SWEEPS [binary term to screen on ...]

It is written for speed: X'X is computed once, utilities are kept between the steps, truncated
normals come by rejection, and the loop over households allocates nothing. The last alternative is
the outside option.
"""

import math
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd

from benchmarks.timings.peers.exchange import population_names, read_cells, write_draws

Array, Generator = np.ndarray, np.random.Generator
KEEP = 50
compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


@inlined
def above(bound: float, rng: Generator) -> float:
    """A standard normal above ``bound``, with Robert's (1995) proposal for the tail."""
    while bound < 0.2:
        z = rng.standard_normal()
        if z > bound:
            return z
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        z = bound + rng.standard_exponential() / rate
        if 2 * rng.standard_exponential() > (z - rate) ** 2:
            return z


@inlined
def draw_utilities(z: Array, v: Array, y: Array, fails: Array, rng: Generator) -> None:
    """Step 1, for one household. z, v, fails: its cells, occasion by occasion."""
    J = len(z) // len(y)
    for t in range(len(y)):
        d, best = t * J + y[t], -1e30
        for m in range(t * J, t * J + J):
            if fails[m]:
                z[m] = v[m] + rng.standard_normal()
            elif m != d:
                z[m] = v[m] - above(v[m] - z[d], rng)
                best = max(best, z[m])
        z[d] = v[d] + above(best - v[d], rng)


@inlined
def draw_cutoff(
    level: int, limits: Array, shares: Array, z: Array, y: Array, fails: Array, rng: Generator
) -> int:
    """Step 2. A cell passes the levels below its limit, and ``fails`` counts its failed screens."""
    J, low, high = len(z) // len(y), 0, 3
    for t in range(len(y)):
        d = t * J + y[t]
        high = min(high, limits[d])
        for m in range(t * J, t * J + J):
            if z[m] > z[d] and fails[m] == (level >= limits[m]):
                low = max(low, limits[m])
    total = 0.0
    for n in range(low, high):
        total += shares[n]
    new, left = low, rng.random() * total - shares[low]
    while left > 0 and new < high - 1:
        new += 1
        left -= shares[new]
    if new != level:
        for m in range(len(z)):
            fails[m] += int(new >= limits[m]) - int(level >= limits[m])
    return new


@inlined
def draw_normal(chol: Array, out: Array, rng: Generator) -> None:
    """Given a precision in ``chol`` and a shift in ``out``, leave a draw in ``out``."""
    K = len(out)
    for i in range(K):
        for j in range(i + 1):
            rest = chol[i, j]
            for k in range(j):
                rest -= chol[i, k] * chol[j, k]
            chol[i, j] = rest * chol[j, j] if j < i else 1 / math.sqrt(rest)
        for k in range(i):
            out[i] -= chol[i, k] * out[k]
        out[i] *= chol[i, i]
    for i in range(K - 1, -1, -1):
        out[i] += rng.standard_normal()
        for k in range(i + 1, K):
            out[i] -= chol[k, i] * out[k]
        out[i] *= chol[i, i]


@inlined
def draw_coefficients(
    beta: Array, v: Array, z: Array, x: Array, chol: Array, pull: Array, rng: Generator
) -> None:
    """Step 4, and the mean utilities that follow. x: (K, cells)."""
    for k in range(len(beta)):
        total = pull[k]
        for m in range(len(z)):
            total += x[k, m] * z[m]
        beta[k] = total
    draw_normal(chol, beta, rng)
    for m in range(len(z)):
        v[m] = 0.0
    for k in range(len(beta)):
        for m in range(len(z)):
            v[m] += beta[k] * x[k, m]


@compiled
def sample(x: Array, gram: Array, y: Array, limits: Array, sweeps: int, rng: Generator) -> Array:
    """x: (H, K, cells). gram: (H, K, K). y: (H, T). limits: (H, screens, cells)."""
    (H, K, M), S, nu = x.shape, limits.shape[1], x.shape[1] + 8
    beta, v, z, fails = np.zeros((H, K)), np.zeros((H, M)), np.zeros((H, M)), np.zeros((H, M), "i1")
    levels, shares = np.zeros((H, S), np.int64), np.full((S, 3), 1 / 3)
    mean, precision, chol = np.zeros(K), np.eye(K), np.empty((K, K))
    draws = np.empty((sweeps // KEEP, 2 * K + 3 * S))
    for sweep in range(sweeps):
        pull, counts = precision @ mean, np.full((S, 3), 6.0)
        for h in range(H):
            draw_utilities(z[h], v[h], y[h], fails[h], rng)
            for s in range(S):
                old = levels[h, s]
                level = draw_cutoff(old, limits[h, s], shares[s], z[h], y[h], fails[h], rng)
                levels[h, s] = level
                counts[s, level] += 1
            for i in range(K):
                for j in range(i + 1):
                    chol[i, j] = gram[h, i, j] + precision[i, j]
            draw_coefficients(beta[h], v[h], z[h], x[h], chol, pull, rng)

        mean = precision @ (np.ones(H) @ beta)  # step 5
        draw_normal(H * precision + np.eye(K) / 100, mean, rng)
        gaps, bartlett = beta - mean, np.tril(rng.standard_normal((K, K)))  # step 6
        for k in range(K):
            bartlett[k, k] = math.sqrt(rng.chisquare(nu + H - k))
        root = np.linalg.cholesky(np.linalg.inv(gaps.T @ gaps + nu * np.eye(K))) @ bartlett
        precision = root @ root.T
        for s in range(S):  # step 7
            for n in range(3):
                shares[s, n] = rng.standard_gamma(counts[s, n])
            shares[s] /= shares[s].sum()
        if sweep % KEEP == KEEP - 1:
            sd = np.sqrt(np.diag(np.linalg.inv(precision)))
            draws[sweep // KEEP] = np.concatenate((mean, sd, shares.ravel()))
    return draws


def main(folder: str, seed: str, sweeps: str, *screens: str) -> None:
    x, y, terms = read_cells(Path(folder))
    limits = 1 + x[..., [terms.index(name) for name in screens]].astype(np.int8)
    limits[:, :, -1] = 3
    H, T, J, _ = x.shape
    x, limits = (np.moveaxis(a, 3, 1).reshape(H, a.shape[3], T * J) for a in (x, limits))
    data, rng = (x.copy(), x @ x.mT, y, limits.copy()), np.random.default_rng(int(seed))
    start = time.perf_counter()
    sample(*data, 0, rng)
    ready = time.perf_counter()
    draws = sample(*data, int(sweeps), rng)
    seconds = time.perf_counter() - ready
    levels = ("all", ">= 1", "none")
    shares = [f"cutoff_share[{name}: {level}]" for name in screens for level in levels]
    table = pd.DataFrame(draws, columns=[*population_names(terms), *shares])
    write_draws(Path(folder), table.iloc[len(table) // 10 :], seconds, ready - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
