"""The draws of a mixture of normals: which component is which, and whether each is needed."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import optimize, special, stats

from choicezoo.parameters.stage import COMPONENT_COV, COMPONENT_MEAN, COMPONENT_SHARE

_VARIABLES = COMPONENT_SHARE, COMPONENT_MEAN, COMPONENT_COV
_ROUNDS = 20  # of relabelling, which mostly settles in three
_DRAWS, _HOUSEHOLDS = 40, 1000  # on which the cost of a merger is simulated


class _Normals(NamedTuple):
    share: np.ndarray  # (..., C)
    mean: np.ndarray  # (..., C, K)
    cov: np.ndarray  # (..., C, K, K)

    @classmethod
    def of(cls, posterior: xr.Dataset) -> Self:
        """With the chains end to end."""
        return cls(*(np.concatenate(posterior[name].to_numpy()) for name in _VARIABLES))

    def at(self, place: Any) -> "_Normals":
        return _Normals(*(np.asarray(each)[place] for each in self))

    def merged(self) -> "_Normals":
        """Along the first axis: the normals that have the same two moments."""
        weight = self.share / self.share.sum(axis=0)
        mean = (weight[..., None] * self.mean).sum(axis=0)
        gap = self.mean - mean
        squares = self.cov + gap[..., None] * gap[..., None, :]
        return _Normals(self.share.sum(axis=0), mean, (weight[..., None, None] * squares).sum(0))

    def log_parts(self, x: np.ndarray) -> np.ndarray:
        """(C, n): the log of each one's share times its density."""
        parts = zip(*self, strict=True)
        return np.array([np.log(w) + stats.multivariate_normal.logpdf(x, *y) for w, *y in parts])


def relabel(posterior: xr.Dataset, free: Sequence[Sequence[str]]) -> None:
    """In place. Each entry of ``free`` names the variables that are one for each component.

    The posterior is the same under any order of the components, so chains number them as they
    please. Each draw gets the order under which its households best fit the mean draw's components
    of the same numbers, much as in Stephens (2000). The largest then comes first.
    """
    draws = _Normals.of(posterior)
    rows, typical, order = np.arange(len(draws.share))[:, None], draws.at(-1), None
    for _ in range(_ROUNDS):
        costs = _misfits(draws, typical).swapaxes(1, 2)
        before, order = order, np.array([optimize.linear_sum_assignment(x)[1] for x in costs])
        typical = draws.at((rows, order)).merged()
        if before is not None and np.array_equal(order, before):
            break
    assert order is not None
    order = order[:, np.argsort(-typical.share)].reshape(*posterior[COMPONENT_SHARE].shape)
    places = (*np.indices(order.shape)[:2], order)
    for name in _VARIABLES:
        posterior[name].values[...] = posterior[name].values[places]
    for names in free:
        ordered = np.stack([posterior[name].values for name in names], axis=2)[places]
        for c, name in enumerate(names):
            posterior[name].values[...] = ordered[:, :, c]


def _misfits(draws: _Normals, typical: _Normals) -> np.ndarray:
    """(draw, C, C): −2 log density, of each one's households under each typical component."""
    precision, gap = np.linalg.inv(typical.cov), draws.mean[:, :, None] - typical.mean
    spread = np.einsum("dcij,tij->dct", draws.cov, precision)
    distance = np.einsum("dcti,tij,dctj->dct", gap, precision, gap)
    constant = np.linalg.slogdet(typical.cov)[1] - 2 * np.log(typical.share)
    return draws.share[..., None] * (spread + distance + constant)


def spare(posterior: xr.Dataset, tastes: Sequence[str], size: int) -> str | None:
    """A finding, if merging two components costs less than BIC charges for one.

    ``tastes`` names the households' free values, and ``size`` counts a covariance's free entries.
    Choices show a taste only with some noise, which is added to each component, as it hides much of
    their difference.
    """
    draws, rng = _Normals.of(posterior), np.random.default_rng(0)
    (count, C, K), H = draws.mean.shape, posterior.sizes["household"]
    whole = posterior["household_cov"].mean(("chain", "draw")).to_numpy().diagonal()
    left = np.hstack([posterior[x].var(("chain", "draw")).median("household") for x in tastes])
    noise = left / np.maximum(1 - left / whole, 0.01)  # which would leave so much uncertain
    draws = draws._replace(cov=draws.cov + np.diag(noise))
    pairs = list(itertools.combinations(range(C), 2))
    some = np.linspace(0, count - 1, _DRAWS).astype(int)
    costs = H * np.median([_merging_costs(draws.at(s), pairs, rng) for s in some], axis=0)
    if costs.min() > (charge := (1 + K + size) * np.log(H) / 2):
        return None
    larger, smaller = (c + 1 for c in pairs[costs.argmin()])
    return (
        f"Component {smaller} seems to be spare: merging it with component {larger} typically "
        f"costs about {max(costs.min(), 0):.1f} in log-likelihood, and a component "
        f"should earn {charge:.1f}. Do not interpret the components one by one. Fit again with "
        f"components={C - 1}."
    )


def _merging_costs(
    draw: _Normals, pairs: Sequence[tuple[int, int]], rng: np.random.Generator
) -> list[float]:
    """For each pair, the mean loss of a household."""
    counts = rng.multinomial(_HOUSEHOLDS, draw.share / draw.share.sum())
    x = np.vstack([*map(rng.multivariate_normal, draw.mean, draw.cov, counts)])
    parts, costs = draw.log_parts(x), []
    for pair in map(list, pairs):
        one = draw.at(pair).merged().at(None).log_parts(x)
        fewer = special.logsumexp(np.vstack([np.delete(parts, pair, axis=0), one]), axis=0)
        costs.append(np.mean(special.logsumexp(parts, axis=0) - fewer))
    return costs
