"""What each level of each attribute adds to utility, and how much each attribute matters."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.market.levels import LevelTerms, terms_by_level
from choicezoo.market.tastes import Tastes
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.money import mean_coefficients
from choicezoo.posterior.prediction import count_draws, like
from choicezoo.support import limits
from choicezoo.support.messages import quoted, unknown

_DRAWS = 1000


def part_worths(fit: Posterior, by_household: bool) -> xr.DataArray:
    """Draws, on the dimension ``part``, whose labels are pairs of an attribute and a level."""
    tastes, levels = Tastes.of(fit, _DRAWS if by_household else None), terms_by_level(fit)
    keys = [(name, level) for name, each in levels.items() for level in each.levels]
    values = _averaged(fit, tastes, levels.values(), lambda x: x, len(keys), by_household)
    if fit.model.stages["utility"].by_household and not by_household:
        values += _beyond_the_sample(fit, tastes, levels.values())
    axes = {"household": fit.model.design.households} if by_household else {}
    result = like(tastes.draws, values, **axes, part=range(len(keys))).drop_vars("part")
    labels = {name: pd.Series(0, each.levels) for name, each in levels.items()}
    index = pd.concat(labels, names=["attribute", "level"]).index
    return result.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "part"))


def importances(fit: Posterior, by_household: bool) -> xr.DataArray:
    """Draws of each attribute's share of a household's ranges."""
    tastes, levels = Tastes.of(fit, _DRAWS), terms_by_level(fit)

    def shares(worths: list[np.ndarray]) -> list[np.ndarray]:
        ranges = np.broadcast_arrays(*(np.ptp(x, axis=2, keepdims=True) for x in worths))
        total = sum(ranges)
        return [each / total for each in ranges]

    values = _averaged(fit, tastes, levels.values(), shares, len(levels), by_household)
    axes = {"household": fit.model.design.households} if by_household else {}
    return like(tastes.draws, values, **axes, attribute=levels)


def item_shares(fit: Posterior, attribute: Any, by_household: bool) -> xr.DataArray:
    """Draws of each level's share of preference, in percent."""
    tastes, levels = Tastes.of(fit, _DRAWS), terms_by_level(fit)
    if attribute is None and len(levels) > 1:
        raise ValueError(f"`utility` has {quoted(levels)}. Name the items' with `attribute=`.")
    name = next(iter(levels)) if attribute is None else fit.model.panel.column_name(attribute)
    if name not in levels:
        raise unknown("attribute", attribute, levels)

    def shares(worths: list[np.ndarray]) -> list[np.ndarray]:
        return [100 * special.softmax(worths[0], axis=2)]

    items = levels[name]
    values = _averaged(fit, tastes, [items], shares, len(items.levels), by_household)
    axes = {"household": fit.model.design.households} if by_household else {}
    return like(tastes.draws, values, **axes, item=items.levels)


def _averaged(
    fit: Posterior,
    tastes: Tastes,
    levels: Iterable[LevelTerms],
    measure: Callable[[list[np.ndarray]], list[np.ndarray]],
    width: int,
    by_household: bool,
) -> np.ndarray:
    """(chain, draw, width) over the market, or (chain, draw, H, width) over each one's segments.

    ``measure`` takes each attribute's part-worths, (H, S, L), in which H may be 1 if all are alike.
    """
    weight = fit.model.design.household_weight / fit.model.design.household_weight.sum()
    shape = (len(weight), width) if by_household else (width,)
    size = 24 * count_draws(tastes.draws) * math.prod(shape)
    limits.check_memory(size, "The draws of this table", "Fit fewer households.")
    result = np.empty((*tastes.beta.shape[:2], *shape))
    for at in np.ndindex(result.shape[:2]):
        if tastes.membership is None:
            beta, membership = tastes.beta[at][:, None], np.ones((len(weight), 1))
        else:
            beta, membership = tastes.beta[at][None], tastes.membership[at]
        parts = measure([beta[..., x.columns] @ x.terms.transpose(0, 2, 1) for x in levels])
        if by_household:
            result[at] = np.hstack([(membership[..., None] * x).sum(axis=1) for x in parts])
        else:
            sizes = weight[:, None] * membership
            by_length = {1: sizes.sum(axis=0), len(sizes): sizes.ravel()}
            result[at] = np.hstack([by_length[len(x)] @ x.reshape(-1, x.shape[2]) for x in parts])
    return result


def _beyond_the_sample(fit: Posterior, tastes: Tastes, levels: Iterable[LevelTerms]) -> np.ndarray:
    """The part-worths of the population's mean, less those of the fitted households' mean.

    With this added, intervals allow for the households being only a sample.
    """
    gap = mean_coefficients(fit.model, tastes.draws) - tastes.beta.mean(axis=2)
    weight = fit.model.design.household_weight
    means = [np.average(x.terms, 0, weight if len(x.terms) > 1 else None) for x in levels]
    return np.dstack([gap[..., x.columns] @ mean.T for x, mean in zip(levels, means, strict=True)])
