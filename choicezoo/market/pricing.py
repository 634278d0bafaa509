"""The price at which one alternative's expected profit is highest."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.checks.ranges import warn_if_far
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import like
from choicezoo.posterior.tables import side_by_side
from choicezoo.support.messages import warn
from choicezoo.support.progress import track

_POINTS = 17
_PRECISION = 1e-4  # as a share of the range


@dataclass(frozen=True, repr=False, eq=False)
class BestPrice:
    """The result of :meth:`Fit.best_price`.

    Attributes
    ----------
    price
        That with the highest expected profit.
    lower, upper
        The central 95% of the draws' own best prices, among those of ``curve``.
    curve
        By price, the ``share`` and the ``profit`` for each occasion, with central 95% intervals.
    at_bound
        Whether ``price`` is an end of the range that was searched.
    """

    alternative: Any
    price: float
    lower: float
    upper: float
    curve: pd.DataFrame
    at_bound: bool

    def __repr__(self) -> str:
        row = self.curve.loc[self.price]
        note = f" {_AT_BOUND}" if self.at_bound else ""
        return (
            f"The best {self.curve.index.name} for {self.alternative} is {self.price:.4g} "
            f"({self.lower:.4g} to {self.upper:.4g}), with a share of {row['share']:.1%} and a "
            f"profit of {row['profit']:.4g} an occasion.{note}"
        )


_AT_BOUND = "It is at a bound of the search, so a price beyond might earn more."


def best_price(market: Market, label: Any, cost: Any, column: str, bounds: Any) -> BestPrice:
    """A grid, both sides of every cutoff, and then a search beside the best of those."""
    from scipy.optimize import minimize_scalar  # slow to import

    j = market.find(label)
    low, high = _checked(market, label, cost, column, bounds)
    shares: dict[float, np.ndarray] = {}

    def loss(price: float) -> float:
        if price not in shares:
            shares[price] = market.demand(market.changed([label], **{column: price}))[:, j]
        return -(price - cost) * shares[price].mean()

    grid = sorted({*np.linspace(low, high, _POINTS), *_jumps(market, column, low, high)})
    k = int(np.argmin([loss(price) for price in track(grid, len(grid), "Prices")]))
    around = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    minimize_scalar(loss, bounds=around, options={"xatol": _PRECISION * (high - low)})
    best = float(min(shares, key=loss))

    prices = sorted({*grid, best})
    share = like(market.posterior, np.transpose([shares[x] for x in prices]), price=prices)
    profit = share * (xr.DataArray(prices, dims="price") - cost)
    ends = np.quantile(profit.idxmax("price"), [0.025, 0.975], method="inverted_cdf")
    curve = side_by_side({"share": share, "profit": profit}).rename_axis(column)
    result = BestPrice(
        label, best, min(ends[0], best), max(ends[1], best), curve, best in (low, high)
    )
    if result.at_bound:
        warn(f"The best {column} is {best:.4g}. {_AT_BOUND} `bounds=` sets the range.")
    return result


def _checked(
    market: Market, label: Any, cost: Any, column: str, bounds: Any
) -> tuple[float, float]:
    """The bounds."""
    market.column(column)
    if not market.design.available[:, market.find(label)].any():
        raise ValueError(f"'{label}' is never available in these data, so it has no best price.")
    if not (isinstance(cost, numbers.Real) and np.isfinite(float(cost))):
        raise ValueError(f"`cost` must be one number, in the units of '{column}', not {cost!r}.")
    ends = np.array(market.fitted_range(column, label) if bounds is None else bounds, float)
    if ends.shape != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise ValueError(f"`bounds` must be a lowest and a highest price, not {bounds!r}.")
    if float(cost) >= ends[1]:
        raise ValueError(
            f"No price up to {ends[1]:.4g} covers a `cost` of {cost}. Give it in the units of "
            f"'{column}', or widen `bounds`."
        )
    warn_if_far(column, ends, market.model.panel)
    return ends[0], ends[1]


def _jumps(market: Market, column: str, low: float, high: float) -> list[float]:
    """Prices just below and just above each point of a grid of cutoffs on the column."""
    screens: Any = market.model.terms.by_name.get("screen")
    prices = np.linspace(low, high, int(1 / _PRECISION) + 1)
    spelt = market.panel.column_name
    jumps = []
    for cutoff in screens.cutoffs if screens else ():
        factor = screens.factor(cutoff)
        is_on_column = set(map(spelt, factor.columns)) == {spelt(column)}
        if cutoff.grid and is_on_column and not factor.panel_terms:
            passed = (cutoff.sign * (factor.at(prices) - np.c_[list(cutoff.grid)]) >= 0).sum(axis=0)
            jumps += [prices[k + side] for k in np.flatnonzero(np.diff(passed)) for side in (0, 1)]
    return jumps
