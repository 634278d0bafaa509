"""Moving one coefficient's mean and spread, and the share that ignores it, all at once.

Many who ignore an attribute and a few who care greatly look much like all caring a little. Given
the households' switches and tastes, the population can hardly move along that ridge. So both are
summed out here. A household's taste γ is normal given its others, and the sum over γ runs over a
*lattice*: evenly spaced quantiles of a fixed distribution q, of which the present γ is one. All its
points give the same lattice, so the move is exact however coarse that is. So is the sum over u.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.samplers.base import Point
from choicezoo.samplers.group import Group
from choicezoo.samplers.households.population import Moments, SharedPrior, pick
from choicezoo.samplers.households.stand_in import recency_weight
from choicezoo.samplers.slice import Slice

_TASTES, _SHARES = 10, 40  # the points of the two lattices
_WIDTH = 0.8  # of the logistic q, in standard deviations of γ: its own is half as large again


class Rows(NamedTuple):
    """For each coefficient, the group that shifts its mean and multiplies its row of the factor."""

    groups: Sequence[Group]
    prior: SharedPrior


class Drawn(NamedTuple):
    point: Point  # with the population
    quantile: float  # of u, under its prior
    is_off: np.ndarray  # (H,)
    taste: np.ndarray  # (H,), which means nothing where the switch is off


def lattice(quantile: np.ndarray | float, count: int) -> np.ndarray:
    """(count, ...), with the given one first."""
    steps = np.arange(count).reshape(-1, *[1] * np.ndim(quantile)) / count
    return np.clip((quantile + steps) % 1, 1e-300, 1 - 1e-16)


class RowMove:
    """That of coefficient k. Tuning gives each household a q around its γ's conditional prior."""

    def __init__(self, rows: Rows, k: int) -> None:
        self._group, self._prior, self._k = rows.groups[k], rows.prior, k
        self._seen = 0

    def move(
        self,
        point: Point,
        beta: np.ndarray,
        moments: Moments,
        is_off: np.ndarray,
        gain: Callable[[np.ndarray], np.ndarray],
        share: tuple[float, float],
        rng: np.random.Generator,
        tune: bool,
    ) -> Drawn:
        """``gain`` gives each household's log-likelihood at a γ (H,), less that with it off.

        ``share`` is u's quantile under its prior Beta(a, 1), and a.
        """
        k = self._k
        own, variance = moments.mean[:, k], 1 / moments.precision[:, k, k]
        mean = beta[:, k] + moments.slope(beta)[:, k] * variance
        if tune or not self._seen:
            self._learn(mean, variance)
        scale = _WIDTH * np.sqrt(self._variance)
        present = special.expit((beta[:, k] - self._centre) / scale)
        quantiles = lattice(np.where(is_off, rng.random(len(beta)), present), _TASTES)
        tastes = self._centre + scale * special.logit(quantiles)
        log_q = np.log(quantiles * (1 - quantiles) / scale)
        fixed = np.fmax([*map(gain, tastes)], -np.inf) - log_q
        fixed -= np.log(_TASTES * np.sqrt(2 * np.pi * variance))
        shares = lattice(share[0], _SHARES)
        u = shares[:, None] ** (1 / share[1])

        def tables(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """By taste (M, H) and by household (H,), the log odds of being on. Then by share."""
            gap = (tastes - own - x[0]) * np.exp(-x[1]) - (mean - own)
            by_taste = fixed - gap**2 / (2 * variance) - x[1]
            peak = np.maximum(by_taste.max(axis=0), 0)
            on = np.exp(by_taste - peak).sum(axis=0)
            by_share = np.log(u * np.exp(-peak) + (1 - u) * on).sum(axis=1) + peak.sum()
            return by_taste, peak + np.log(on), by_share

        def logp(x: np.ndarray) -> float:
            prior = self._prior.pull_back(self._group.moved(point, x))[0]
            return prior + self._log_jacobian(point, x[1]) + np.logaddexp.reduce(tables(x)[2])

        x = self._slice.draw(logp, np.zeros(2), rng, tune)
        by_taste, on, by_share = tables(x)
        g = pick(by_share, rng)
        is_off = special.logit(u[g]) - on > rng.logistic(size=len(on))
        taste = tastes[pick(by_taste, rng), np.arange(len(on))]
        return Drawn(self._group.moved(point, x), shares[g], is_off, taste)

    def _log_jacobian(self, point: Point, log_factor: float) -> float:
        return self._group.dimensions(point, self._prior.var_names) * log_factor

    def _learn(self, mean: np.ndarray, variance: np.ndarray) -> None:
        if not self._seen:
            self._centre, self._variance = mean, variance + 0 * mean
            self._slice = Slice(np.array([0.2 * variance.mean() ** 0.5, 0.2]))
        self._seen += 1
        weight = recency_weight(self._seen)
        self._variance += weight * (variance + (mean - self._centre) ** 2 - self._variance)
        self._centre = self._centre + weight * (mean - self._centre)
