"""Aggregate own and cross elasticities, and what is read off them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.labels import text
from choicezoo.market import columns
from choicezoo.market.demand import Market, is_yes_no_column
from choicezoo.market.one_by_one import demands
from choicezoo.posterior.prediction import like
from choicezoo.support.messages import check_flag, quoted, warn

SMALL = 0.01
SWITCH = "switch"
STEP = "step"  # to the next level that was tested
_TAIL = 0.025  # of the draws, beyond each end of an interval


def responses(
    market: Market,
    column: str,
    change: Any,
    together: bool | None,
    sets: Sequence[np.ndarray] | None = None,
) -> dict[str, xr.DataArray]:
    """``elasticities``, for arguments as a user gives them. ``attrs`` may have a ``note``."""
    size = _read_change(market, column, change)
    together = _read_together(market, column, together)
    notes = [f"'{column}' changes for all alternatives at once."] * together
    if size == STEP:
        notes.append(
            f"Each '{column}' steps to the next level that was tested, or up to the highest from "
            "the one below. The response is for each 1% by which that raises its mean."
        )
    tables = elasticities(market, column, size, together, sets)
    attrs = {"note": " ".join(notes)} if notes else {}
    return {kind: each.assign_attrs(attrs) for kind, each in tables.items()}


def _read_together(market: Market, column: str, together: bool | None) -> bool:
    if together is not None:
        return check_flag("together", together)
    found = market.describes_occasion(column)
    if found is None and not columns.is_lasting_trait(market.model.panel, column):
        raise ValueError(
            f"All alternatives have the same '{column}'. If each could have its own, as of a fare, "
            "pass together=False. If it describes the occasion, as the weather does, pass "
            "together=True."
        )
    return found is not False


def _read_change(market: Market, column: str, change: Any) -> float | str:
    model, name = market.model, market.used_column(column)
    has_steps = columns.has_levels(model, name) or columns.grids(model, name)
    if change is None and has_steps and not is_yes_no_column(market.panel.table[name]):
        return STEP  # as 1% would reach no other level, and cross no cutoff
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


def _steps(market: Market, column: str, together: bool) -> tuple[list[np.ndarray], np.ndarray]:
    """Each row's value before and after its step, and (label, 1) the relative rise in the mean."""
    panel = market.panel
    levels = columns.tested_levels(market.model, column)
    tested = levels.index.to_numpy()
    values = panel.table[panel.column_name(column)].astype(object)
    now = columns.as_numbers(values)
    above = np.searchsorted(tested, now, side="right").clip(max=len(tested) - 1)
    is_top, is_shown = now >= tested[-1], ~np.isnan(now)
    spelt = levels.to_numpy()
    ends = [np.where(is_top, spelt[-2], values), np.where(is_shown & ~is_top, spelt[above], values)]

    inside = np.s_[panel.scored, : len(panel.inside)]
    rows, axis = panel.row[inside], None if together else 0
    counts = market.design.weight[:, None] * (panel.available[inside] & is_shown[rows])
    low, high = (np.nan_to_num(columns.as_numbers(pd.Series(each)))[rows] for each in ends)
    with np.errstate(divide="ignore", invalid="ignore"):  # for what is never offered
        rise = (counts * high).sum(axis) / (counts * low).sum(axis) - 1
    return ends, np.reshape(rise, (-1, 1))


def _before_and_after(
    market: Market,
    column: str,
    change: float | str,
    together: bool,
    sets: Sequence[np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Demand (draw, label or 1, J) on both sides of each one's change, and that change's size."""
    design = market.design
    labels = list(market.panel.inside)

    def demand(values: Any, and_unchanged: bool = False) -> np.ndarray:
        if not together:
            return demands(market, labels, {column: values}, sets, and_unchanged)
        designs = [market.changed(labels, **{column: values}), *[design] * and_unchanged]
        return np.stack([market.demand(each, sets) for each in designs], axis=1)

    size: Any = 1.0
    if change == SWITCH:
        before, after = (demand(market.switched(column, on)) for on in (False, True))
    elif change == STEP:
        ends, size = _steps(market, column, together)
        before, after = map(demand, ends)
    else:
        size = change
        both = demand(market.column(column) * (1 + size), and_unchanged=True)
        after, before = both[:, :-1], both[:, -1:]
    return before, after, size


def elasticities(
    market: Market,
    column: str,
    change: float | str,
    together: bool,
    sets: Sequence[np.ndarray] | None = None,
) -> dict[str, xr.DataArray]:
    """Draws, by ``kind``, of the response of each ``alternative`` to ``changed``'s ``column``.

    If it changes for all ``together``, every row of the table is the same.
    """
    design = market.design
    labels = list(market.panel.inside)
    before, after, size = _before_and_after(market, column, change, together, sets)

    def response(new: np.ndarray, old: np.ndarray, **axes: Any) -> xr.DataArray:
        values = np.repeat((new / old - 1) / size, len(labels) if together else 1, axis=1)
        return like(market.posterior, values, changed=labels, **axes)

    with np.errstate(divide="ignore", invalid="ignore"):  # NaN for what is never offered
        result = {"joint": response(after, before, alternative=design.alternatives)}
        if design.has_outside:
            new, old = (x[..., :-1].sum(axis=-1, keepdims=True) for x in (after, before))
            result["incidence"] = response(new, old)
            shares = after[..., :-1] / new, before[..., :-1] / old
            result["brand"] = response(*shares, alternative=design.inside)
    return result


def losses(market: Market, column: str, change: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """Draws of what each ``alternative`` gains, and what ``changed`` loses, by the latter's change.

    Its own gain is NaN.
    """
    if market.describes_occasion(column):
        raise ValueError(
            f"Column '{column}' is the same for all alternatives, so it moves no demand from one "
            "to another. See `elasticities`."
        )
    before, after, _ = _before_and_after(
        market, column, _read_change(market, column, change), False
    )
    axes = {"changed": market.panel.inside, "alternative": market.design.alternatives}
    gains = like(market.posterior, after - before, **axes)
    is_own = _is_own(gains)
    lost = -gains.where(is_own, 0).sum("alternative")
    shares_up = (lost < 0).mean(("chain", "draw")) / (lost != 0).mean(("chain", "draw"))
    if len(unsure := lost["changed"].values[abs(shares_up - 0.5) < 0.5 - _TAIL]):
        warn(
            f"The draws disagree on whether a higher '{column}' raises the demand for "
            f"{quoted(unsure)} or lowers it, so its diversion means little. If you know which, fit "
            "again with `signs=`."
        )
    return gains.where(~is_own), lost.where(lost != 0)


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
