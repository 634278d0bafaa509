"""Aggregate own and cross elasticities, and what is read off them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.labels import text
from choicezoo.market.demand import Market, is_yes_no_column
from choicezoo.market.one_by_one import demands
from choicezoo.posterior.prediction import like
from choicezoo.support.messages import warn

SMALL = 0.01
SWITCH = "switch"


def responses(
    market: Market, column: str, change: Any, sets: Sequence[np.ndarray] | None = None
) -> dict[str, xr.DataArray]:
    """``elasticities``, for a ``change`` as a user gives it."""
    size = _read_change(market, column, change)
    screens: Any = market.model.terms.by_name.get("screen")
    grids = [screens.factor(each) for each in screens.cutoffs if each.grid] if screens else []
    screened = {market.panel.column_name(name) for each in grids for name in each.columns}
    if change is None and size == SMALL and market.panel.column_name(column) in screened:
        warn(
            f"A rise of 1% does not reach the next level of '{column}', so these elasticities "
            "leave out its screen. State a `change=` that does, or screen with `continuous=True`."
        )
    return elasticities(market, column, size, sets)


def _read_change(market: Market, column: str, change: Any) -> float | str:
    is_yes_no = is_yes_no_column(market.column(column))
    if change is None or (isinstance(change, str) and change == SWITCH):
        return SWITCH if is_yes_no or change else SMALL
    if not (isinstance(change, numbers.Real) and -1 <= float(change) < np.inf and change != 0):
        raise ValueError(
            "`change` must be 'switch', or a proportion other than 0, such as -0.2 for a cut of "
            f"20%. Got {change!r}."
        )
    if is_yes_no:
        raise ValueError(
            f"Column '{column}' is a dummy, so it can only switch. Leave out `change`."
        )
    if float(change) >= 1:
        warn(f"change={change} is a rise of {change:.0%}. For {change}%, pass {change / 100:g}.")
    return float(change)


def elasticities(
    market: Market, column: str, change: float | str, sets: Sequence[np.ndarray] | None = None
) -> dict[str, xr.DataArray]:
    """Draws, by ``kind``, of the response of each ``alternative`` to ``changed``'s ``column``."""
    design = market.design
    labels = list(market.panel.inside)

    # A column such as income changes on all rows at once, so every row of the table is the same.
    distinct = labels[:1] if market.describes_occasion(column) else labels
    if isinstance(change, str):
        ends = [market.switched(column, on) for on in (False, True)]
        size = 1.0
        before, after = (demands(market, distinct, {column: each}, sets) for each in ends)
    else:
        size = change
        raised = {column: market.column(column) * (1 + change)}
        both = demands(market, distinct, raised, sets, and_unchanged=True)
        after, before = both[:, :-1], both[:, -1:]

    def response(new: np.ndarray, old: np.ndarray, **axes: Any) -> xr.DataArray:
        values = np.repeat((new / old - 1) / size, len(labels) // len(distinct), axis=1)
        return like(market.posterior, values, changed=labels, **axes)

    with np.errstate(divide="ignore", invalid="ignore"):  # NaN for what is never offered
        result = {"joint": response(after, before, alternative=design.alternatives)}
        if design.has_outside:
            new, old = (x[..., :-1].sum(axis=-1, keepdims=True) for x in (after, before))
            result["incidence"] = response(new, old)
            shares = after[..., :-1] / new, before[..., :-1] / old
            result["brand"] = response(*shares, alternative=design.inside)
    return result


def _is_own(table: xr.DataArray) -> xr.DataArray:
    rows, columns = (pd.Index(map(text, table[dim].values)) for dim in ("changed", "alternative"))
    return xr.DataArray(
        np.equal.outer(rows.values, columns.values), dims=("changed", "alternative")
    )


def _by_brand(values: xr.DataArray) -> xr.DataArray:
    return values.rename(changed="alternative")


def decomposition(category: xr.DataArray, brand: xr.DataArray) -> xr.Dataset:
    """Table 8 of Chib, Seetharaman and Strijnev (2004), from the two parts of their Table 6."""
    own = brand.where(_is_own(brand)).sum("alternative", min_count=1)
    parts = {"category": category, "brand": own, "category_share": category / (category + own)}
    return xr.Dataset({name: _by_brand(each) for name, each in parts.items()})


def competition(table: xr.DataArray) -> xr.Dataset:
    """Kamakura and Russell's (1989) sums of squared cross elasticities, by row and by column."""
    is_own = _is_own(table)
    squares = (table**2).where(~is_own, 0)
    clout = _by_brand(squares.sum("alternative"))
    vulnerability = squares.sum("changed").isel(alternative=is_own.values.argmax(axis=1))
    vulnerability = vulnerability.assign_coords(alternative=clout["alternative"])
    return xr.Dataset({"clout": clout, "vulnerability": vulnerability})
