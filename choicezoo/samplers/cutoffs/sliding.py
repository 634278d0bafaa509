"""Moving a cutoff on utility together with the utilities that it screens.

A cutoff well above the outside option's utility decides alone whether the household buys. Its
choices then tell only how far each utility lies from the cutoff, so the two can rise together along
a long and narrow ridge. Gradient steps creep along it. These moves keep every set as it is: they
add one number to the cutoff and the utilities, or stretch the utilities away from the cutoff.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from choicezoo.ops.jit import helper, kernel
from choicezoo.samplers.cutoffs.kernels import Choices, log_chosen_in
from choicezoo.samplers.cutoffs.readings import PartWorths
from choicezoo.samplers.slice import Slice, mirrored

_LOWEST = -1.5  # a lower cutoff hardly bears on buying, and is left to the other steps
_TRIALS = 8  # shifts and stretches in turn
_SHIFT, _STRETCH = 2.0, 0.35  # the standard deviations of a shift, and of a stretch's logarithm
_WIDTH = 6.0  # of a slice of the cutoffs' mean, at first


class _Priors(NamedTuple):
    slope: np.ndarray  # (H, K): these two of the part-worths' log density, where they now are
    precision: np.ndarray  # (K, K)
    mean: float  # these two of the cutoff
    sd: float


class _Plane(NamedTuple):
    """Where the moves lead: to factor · β + shift · level, and factor · cutoff + shift."""

    beta: np.ndarray  # (H, K)
    level: np.ndarray  # (K,): the part-worths that come nearest to adding 1 to every utility
    cutoffs: np.ndarray  # (H,)
    utility: np.ndarray  # (N, J)
    by_factor: np.ndarray  # (N, J): these two are its derivatives
    by_shift: np.ndarray
    is_screened: np.ndarray  # (N, J)
    edges: np.ndarray  # (H + 1,), of each household's occasions


class Sliding:
    def __init__(self, part_worths: PartWorths, is_screened: np.ndarray) -> None:
        self._part_worths, self._is_screened = part_worths, is_screened
        terms = part_worths.terms[is_screened]
        self._level = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
        self._by_shift = part_worths.terms @ self._level

    def move(
        self,
        c: Choices,
        sets: np.ndarray,
        cutoffs: np.ndarray,
        beta: np.ndarray,
        population: tuple[np.ndarray, np.ndarray],
        normal: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        """In place: ``cutoffs`` and ``beta``, whose ``population`` is a mean and a precision."""
        (columns, terms, edges), (mean, precision) = self._part_worths, population
        slope = (mean - beta) @ precision[:, columns]
        priors = _Priors(slope, precision[np.ix_(columns, columns)], *normal)
        own = beta.take(columns, axis=1)
        by_factor = np.einsum("njk,nk->nj", terms, own[c.household])
        utilities = (c.utility, by_factor, self._by_shift, self._is_screened)
        plane = _Plane(own, self._level, cutoffs.copy(), *utilities, edges)
        factor, shift = _slide(c._replace(utility=c.utility.copy()), sets, plane, priors, rng)
        cutoffs[:] = factor * cutoffs + shift
        beta[:, columns] = factor[:, None] * own + np.outer(shift, self._level)


def overrelax(
    logp: Callable[[np.ndarray], float], x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Move x, the cutoffs' mean and the logarithm of their standard deviation.

    The households hold back the share of cutoffs above 0. So the two first grow or shrink by one
    factor, which keeps that share, and then the share alone is overrelaxed.
    """

    def scaled(t: np.ndarray) -> np.ndarray:
        return np.concatenate([x[0] * np.exp(t), x[1] + t])

    t = Slice(np.array([0.3])).draw(lambda t: logp(scaled(t)) + t[0], np.zeros(1), rng, False)
    y, along_mean = scaled(t), np.array([1.0, 0.0])
    return y + along_mean * mirrored(lambda step: logp(y + step * along_mean), _WIDTH, rng)


@kernel
def _slide(
    c: Choices, sets: np.ndarray, plane: _Plane, priors: _Priors, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each household's factor and shift, after some Metropolis steps."""
    H, K = plane.beta.shape
    factors, shifts, change = np.ones(H), np.zeros(H), np.empty(K)
    for h in range(H):
        logp = _log_density(c, sets, plane, priors, h, 1.0, 0.0, -np.inf, change)
        for trial in range(_TRIALS if logp > -np.inf else 0):
            stretch = math.exp(_STRETCH * rng.standard_normal()) if trial % 2 else 1.0
            cutoff = factors[h] * plane.cutoffs[h] + shifts[h]
            step = (1 - stretch) * cutoff if trial % 2 else _SHIFT * rng.standard_normal()
            factor, shift = stretch * factors[h], stretch * shifts[h] + step
            least = logp - K * math.log(stretch) - rng.standard_exponential()
            found = _log_density(c, sets, plane, priors, h, factor, shift, least, change)
            if found > least:
                factors[h], shifts[h], logp = factor, shift, found
    return factors, shifts


@helper
def _log_density(
    c: Choices,
    sets: np.ndarray,
    plane: _Plane,
    priors: _Priors,
    h: int,
    factor: float,
    shift: float,
    least: float,
    change: np.ndarray,
) -> float:
    """It is −inf if a set would change, and as soon as it is sure to be below ``least``."""
    cutoff = factor * plane.cutoffs[h] + shift
    if cutoff < _LOWEST:
        return -np.inf
    logp = -(((cutoff - priors.mean) / priors.sd) ** 2) / 2
    for k in range(len(change)):
        change[k] = (factor - 1) * plane.beta[h, k] + shift * plane.level[k]
    for i in range(len(change)):
        logp += priors.slope[h, i] * change[i]
        for k in range(len(change)):
            logp -= change[i] * priors.precision[i, k] * change[k] / 2
    for n in range(plane.edges[h], plane.edges[h + 1]):
        if logp < least:
            return -np.inf
        for j in range(sets.shape[1]):
            rise = (factor - 1) * plane.by_factor[n, j] + shift * plane.by_shift[n, j]
            c.utility[n, j] = plane.utility[n, j] + rise
            was_below = plane.utility[n, j] < plane.cutoffs[h]
            if plane.is_screened[n, j] and (c.utility[n, j] < cutoff) != was_below:
                return -np.inf
        logp += log_chosen_in(c, n, sets)
    return logp
