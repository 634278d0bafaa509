"""The inverse-Wishart of ``wishart``, in numbers: its density, and posterior draws."""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel
from choicezoo.ops.triangular import factor, invert_lower

_FAR = 7.5  # a normal score that comes once in 1e13 draws


class WishartInNumbers(NamedTuple):
    rows: np.ndarray  # these two: the free entries of L
    columns: np.ndarray
    nu: np.ndarray  # (K,): the degrees of freedom of each coordinate's block
    freedom: np.ndarray  # (K,): those of each diagonal entry's chi-square
    root: np.ndarray  # the scale is root root'
    adapts: bool
    group: np.ndarray  # (K,): the columns of ``root`` that have one unknown length

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        return _unpack(packed, self.rows, self.columns)

    def draw(
        self,
        chol: np.ndarray,
        scatter: np.ndarray,
        count: np.ndarray,
        keep: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A packed L, given the scatter (K, K) of ``count`` (K,) normal vectors.

        As normal scores, its Bartlett factors have correlation ``keep`` with those of chol.
        """
        return _draw(chol, scatter, count, keep, rng, *self)


@kernel
def _unpack(packed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    chol = np.zeros((rows[-1] + 1, rows[-1] + 1))
    for p, value in enumerate(packed):
        chol[rows[p], columns[p]] = math.exp(value) if rows[p] == columns[p] else value
    return chol


@kernel
def _lengths(white: np.ndarray, nu: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gamma distribution of each group's squared length, given L. ``white`` is L⁻¹ root."""
    shape, rate = np.ones(len(nu)), np.ones(len(nu))
    for j in range(len(nu)):
        shape[group[j]] += nu[j] / 2
        for i in range(len(nu)):
            rate[group[j]] += white[i, j] ** 2 / 2
    return shape, rate


@kernel
def _log_density(
    packed: np.ndarray,
    unit: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    nu: np.ndarray,
    root: np.ndarray,
    adapts: np.ndarray,
    group: np.ndarray,
    is_scaled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without its constant, and with its slopes in the first two. ``unit`` multiplies some rows."""
    chol, root = _unpack(packed, rows, columns), root.copy()
    K, logp, by_log_unit, whiten = len(chol), 0.0, 0.0, invert_lower(chol)
    for i in range(K):
        if is_scaled[i]:
            logp, by_log_unit = logp + nu[i] * math.log(unit[0]), by_log_unit + nu[i]
            for j in range(K):
                root[i, j] *= unit[0]
    white = whiten @ root
    shape, rate = _lengths(white, nu, group)
    for j in range(K):
        logp -= shape[j] * math.log(rate[j]) if adapts[0] else rate[j] - 1
        for i in range(K if adapts[0] else 0):
            white[i, j] *= math.sqrt(shape[group[j]] / rate[group[j]])
    slope, gradient, earlier = whiten.T @ (white @ white.T), np.empty((1, len(rows))), 0
    for p in range(len(rows)):
        i, j = rows[p], columns[p]
        gradient[0, p], earlier = slope[i, j], earlier + 1
        by_log_unit -= is_scaled[i] * slope[i, j] * chol[i, j]
        if i == j:
            power, earlier = nu[i] + earlier - 1, 0
            logp -= power * packed[p]
            gradient[0, p] = gradient[0, p] * chol[i, i] - power
    return np.full(1, logp), gradient, np.full((1, 1), by_log_unit / unit[0])


log_density = KernelOp(_log_density, "p u #p #p k kk #a #k k", "o op ou", derivatives=(0, 1))


@kernel
def _draw(
    chol: np.ndarray,
    scatter: np.ndarray,
    count: np.ndarray,
    keep: float,
    rng: np.random.Generator,
    rows: np.ndarray,
    columns: np.ndarray,
    nu: np.ndarray,
    freedom: np.ndarray,
    root: np.ndarray,
    adapts: bool,
    group: np.ndarray,
) -> np.ndarray:
    K, whiten = len(chol), invert_lower(chol)
    white, weighted = whiten @ root, root.copy()
    if adapts:  # the unknown scale is drawn first
        shape, rate = _lengths(white, nu, group)
        for g in range(K):
            shape[g] = rng.standard_gamma(shape[g]) / rate[g]
        for j in range(K):
            for i in range(K):
                weighted[i, j] *= shape[group[j]]
    scale, own = np.zeros((K, K)), weighted @ root.T
    for p in range(len(rows)):
        scale[rows[p], columns[p]] = own[rows[p], columns[p]] + scatter[rows[p], columns[p]]
    factor(scale, scale)

    bartlett, farthest = whiten @ scale, 0.0
    for p in range(len(rows)):
        i, j = rows[p], columns[p]
        score = _score(bartlett[i, i], freedom[i] + count[i]) if i == j else bartlett[i, j]
        farthest = max(farthest, abs(score))
    has_arrived = farthest < _FAR  # else the draw is independent
    for p in range(len(rows)):
        i, j = rows[p], columns[p]
        if i != j:
            noise = rng.standard_normal()
            moved = keep * bartlett[i, j] + math.sqrt(1 - keep**2) * noise
            bartlett[i, j] = moved if has_arrived else noise
        elif has_arrived:
            bartlett[i, i] = _move_chi(bartlett[i, i], freedom[i] + count[i], keep, rng)
        else:
            bartlett[i, i] = math.sqrt(2 * rng.standard_gamma((freedom[i] + count[i]) / 2))

    new, packed = scale @ invert_lower(bartlett), np.empty(len(rows))
    for p in range(len(rows)):
        entry = new[rows[p], columns[p]]
        packed[p] = math.log(entry) if rows[p] == columns[p] else entry
    return packed


@kernel
def _score(chi: float, freedom: float) -> float:
    """Nearly a standard normal, by the cube root of Wilson and Hilferty (1931)."""
    variance = 2 / (9 * freedom)
    return ((chi**2 / freedom) ** (1 / 3) - 1 + variance) / math.sqrt(variance)


@kernel
def _move_chi(chi: float, freedom: float, keep: float, rng: np.random.Generator) -> float:
    """An overrelaxed score. Metropolis's rule mends the little by which it is not normal."""
    variance, old = 2 / (9 * freedom), _score(chi, freedom)
    new = keep * old + math.sqrt(1 - keep**2) * rng.standard_normal()
    before, after = 1 - variance + old * variance**0.5, 1 - variance + new * variance**0.5
    if not (before > 0 and after > 0):
        return chi
    gain = (1.5 * freedom - 1) * math.log(after / before) - freedom * (after**3 - before**3) / 2
    is_accepted = gain + (new**2 - old**2) / 2 > -rng.standard_exponential()
    return math.sqrt(freedom * after**3) if is_accepted else chi
