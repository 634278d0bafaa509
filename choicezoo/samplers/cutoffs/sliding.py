"""Moving a cutoff on utility together with the utilities that it screens.

A cutoff well above the outside option's utility decides alone whether the household buys. Its
choices then tell only how far each utility lies from the cutoff, so the two can rise together along
a long and narrow ridge. Gradient steps creep along it. This group move, one for each household,
keeps every set as it is: it adds one number to the cutoff and the utilities, or stretches the
utilities away from the cutoff.
"""

from collections.abc import Callable

import numpy as np

from choicezoo.ops.pieces import Choices
from choicezoo.ops.precision import FINE
from choicezoo.samplers.cutoffs.jumps import PartWorths
from choicezoo.samplers.hamiltonian import accepts
from choicezoo.samplers.households.population import Moments
from choicezoo.samplers.slice import Slice, mirrored

_LOWEST = -1.5  # a lower cutoff hardly bears on buying, and is left to the other steps
_TRIALS = 8  # shifts and stretches in turn, of which about a third are accepted
_SHIFT, _STRETCH = 2.0, 0.35  # the standard deviations of a shift, and of a stretch's logarithm
_WIDTH = 6.0  # of a slice of the cutoffs' mean, at first


class CutoffWithUtilities:
    """A move leads to factor · β + shift · level, and to factor · cutoff + shift."""

    def __init__(self, part_worths: PartWorths, is_screened: np.ndarray) -> None:
        self._part_worths, self._is_screened = part_worths, is_screened
        terms = part_worths.terms[is_screened]
        #: (K,): the part-worths that come nearest to adding 1 to every utility.
        self._level = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
        self._by_shift = part_worths.terms @ self._level

    def move(
        self,
        c: Choices,
        members: np.ndarray,
        cutoffs: np.ndarray,
        beta: np.ndarray,
        priors: tuple[Moments, float, float],
        rng: np.random.Generator,
    ) -> None:
        """In place: ``cutoffs`` and ``beta``. The priors are β's, and the cutoffs' mean and sd."""
        if not len(movers := np.flatnonzero(cutoffs >= _LOWEST)):
            return
        columns, cutoff = self._part_worths.columns, cutoffs[movers]
        log_density = self._log_density(c, members, cutoffs, beta, priors, movers)
        factor, shift = np.ones(len(movers)), np.zeros(len(movers))
        logp = log_density(factor, shift)
        for trial in range(_TRIALS):
            noise = rng.standard_normal(len(movers))
            stretch = np.exp(_STRETCH * noise) if trial % 2 else np.ones(len(movers))
            step = (1 - stretch) * (factor * cutoff + shift) if trial % 2 else _SHIFT * noise
            new = stretch * factor, stretch * shift + step
            found = log_density(*new)
            with np.errstate(invalid="ignore"):
                moves = accepts(found - logp + self._log_jacobian(stretch), rng)
            factor, shift, logp = np.where(moves, [*new, found], [factor, shift, logp])
        cutoffs[movers] = factor * cutoff + shift
        own = np.ix_(movers, columns)
        beta[own] = factor[:, None] * beta[own] + np.outer(shift, self._level)

    def _log_jacobian(self, stretch: np.ndarray) -> np.ndarray:
        return len(self._level) * np.log(stretch)

    def _log_density(
        self,
        c: Choices,
        members: np.ndarray,
        cutoffs: np.ndarray,
        beta: np.ndarray,
        priors: tuple[Moments, float, float],
        movers: np.ndarray,
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """That of each mover, from its factor and its shift. It is −inf if a set would change."""
        (columns, terms, _), (moments, mean, sd) = self._part_worths, priors
        own, slope = beta[np.ix_(movers, columns)], moments.slope(beta)[np.ix_(movers, columns)]
        precision = moments.precision[:, columns][..., columns]
        precision = precision[movers % len(precision)]
        rows = np.flatnonzero(cutoffs[c.household] >= _LOWEST)
        owner = np.searchsorted(movers, c.household[rows])
        utility, members, is_screened = c.utility[rows], members[rows], self._is_screened[rows]
        by_factor = np.einsum("njk,nk->nj", terms[rows], own[owner])
        by_shift, was_below = self._by_shift[rows], utility < cutoffs[c.household[rows], None]
        ones = np.ones(utility.shape[1])

        def log_density(factor: np.ndarray, shift: np.ndarray) -> np.ndarray:
            cutoff = factor * cutoffs[movers] + shift
            change = (factor - 1)[:, None] * own + np.outer(shift, self._level)
            logp = np.einsum(
                "hk,hk->h", slope - (precision @ change[..., None])[..., 0] / 2, change
            )
            moved = utility + (factor - 1)[owner, None] * by_factor + shift[owner, None] * by_shift
            crosses = is_screened & ((moved < cutoff[owner, None]) != was_below)
            is_barred = (np.bincount(owner, crosses @ ones) > 0) | (cutoff < _LOWEST)
            tried = c._replace(utility=moved, choice=np.where(is_barred[owner], -1, c.choice[rows]))
            logp += np.bincount(owner, tried.log_chosen(members, FINE))
            return logp - ((cutoff - mean) / sd) ** 2 / 2

        return log_density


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
