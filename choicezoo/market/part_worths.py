"""What each level of each attribute adds to utility, and how much each attribute matters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core import conjoint
from choicezoo.core.specification import Specification
from choicezoo.data.checks.ranges import offered_values
from choicezoo.data.counts import MOST_LEVELS, level_index, shown_levels
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.panel import Panel
from choicezoo.market.tastes import Tastes
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import like
from choicezoo.support import limits

_DRAWS = 1000
_OCCASIONS = 2000  # over which an interaction's other factors are averaged


def part_worths(fit: Posterior, by_household: bool) -> xr.DataArray:
    """Draws, on the dimension ``part``, whose labels are pairs of an attribute and a level."""
    model = fit.model
    is_plain = model.segments == 1 and "weights" not in model.panel.roles and not by_household
    tastes = Tastes.of(fit, None if is_plain else _DRAWS)
    terms = pd.concat(_levels(model), names=["attribute", "level"])
    if by_household:
        _check_size(tastes, len(terms), len(model.design.households))
        values = tastes.by_household(tastes.beta) @ terms.to_numpy().T
    else:
        mean = tastes.draws["utility"].to_numpy() if is_plain else tastes.mean(tastes.beta)
        values = mean @ terms.to_numpy().T
    axes = {"household": model.design.households} if by_household else {}
    result = like(tastes.draws, values, **axes, part=range(len(terms))).drop_vars("part")
    return result.assign_coords(xr.Coordinates.from_pandas_multiindex(terms.index, "part"))


def importances(fit: Posterior, by_household: bool) -> xr.DataArray:
    """Draws of each attribute's share of a household's ranges."""
    tastes, households = Tastes.of(fit, _DRAWS), fit.model.design.households
    levels = _levels(fit.model)
    _check_size(tastes, len(levels) + MOST_LEVELS, len(households) if by_household else 0)
    ranges = np.stack([np.ptp(tastes.beta @ x.to_numpy().T, axis=3) for x in levels.values()], 3)
    shares = ranges / ranges.sum(axis=3, keepdims=True)
    if by_household:
        return like(
            tastes.draws, tastes.by_household(shares), household=households, attribute=levels
        )
    return like(tastes.draws, tastes.mean(shares), attribute=levels)


def _check_size(tastes: Tastes, width: int, households: int) -> None:
    chains, draws, groups, _ = tastes.beta.shape
    size = 24 * chains * draws * max(groups, households) * width
    limits.check_memory(size, "The draws of this table", "Fit fewer households.")


def _levels(model: Specification) -> dict[Any, pd.DataFrame]:
    """For each attribute, the terms (level, K) at each level, less their mean over the levels."""
    formula, panel = model.terms.formulas["utility"], model.panel
    reads = [set(map(panel.column_name, formula.reads(column))) for column in formula.columns]
    tables = {}
    for name in ["alternative", *conjoint.attributes(model)]:
        if any(is_own := [name in each for each in reads]):
            rows = _terms_by_level(formula, panel, name)
            table = pd.DataFrame(list(rows.values()), level_index(rows)) * is_own
            tables[name] = table - table.mean()
    if not tables:
        raise ValueError("`utility` has no attribute of the products, so it has no part-worths.")
    return tables


def _terms_by_level(formula: Formula, panel: Panel, name: Any) -> dict[Any, np.ndarray]:
    """The mean terms, if every product had the level. A number with many values gets five."""
    some = panel.scored & (panel.scored.cumsum() % -(-panel.scored.sum() // _OCCASIONS) == 0)
    values = offered_values(panel, name)
    levels = shown_levels(values)
    if name == "alternative":
        terms = formula.array(panel, panel.scored)
        counts = panel.available[panel.scored].sum(axis=0)
        sums = np.transpose([column.sum(axis=0) for column in terms.each_column()])
        return {x: sums[j] / counts[j] for j, x in enumerate(panel.inside) if counts[j]}
    if len(levels) > MOST_LEVELS and pd.api.types.is_numeric_dtype(values):
        levels = np.unique(values.quantile(np.linspace(0, 1, 5), interpolation="nearest")).tolist()
    count = panel.available[some, : len(panel.inside)].sum()
    means = {}
    for level in levels:
        column = pd.Series(level, panel.table.index).astype(panel.table[name].dtype)
        changed = replace(panel, table=panel.table.assign(**{name: column}))
        means[level] = (
            np.array([x.sum() for x in formula.array(changed, some).each_column()]) / count
        )
    return means
