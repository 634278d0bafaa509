"""The price at which one alternative's expected profit is highest."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.checks.ranges import warn_if_far
from choicezoo.market import columns
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import Predictor, like
from choicezoo.posterior.tables import side_by_side
from choicezoo.rules.mixture import Mixture
from choicezoo.support.messages import listing, warn
from choicezoo.support.progress import track

_POINTS = 17
_PRECISION = 1e-4  # of the best price, as a share of the fitted range
_OF_INTERVAL = 0.01  # the precision of the interval's ends, as a share of its width
_MOST_ROUNDS = 60  # of halving, which reach that precision from any bounds
_MOST_PULL = 0.05  # the share of the best price that may be due to those who like higher prices


@dataclass(frozen=True, repr=False, eq=False)
class BestPrice:
    """The result of :meth:`Fit.best_price`.

    Attributes
    ----------
    price
        That with the highest expected profit.
    lower, upper
        The central 95% of the draws' own best prices.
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


class Grid(NamedTuple):
    """The prices with which a search begins."""

    prices: dict[Any, Any]  # each with its spelling in the data
    after_jumps: list[float]  # those of them just below which demand may jump
    span: float  # of the prices that were fitted, or of the bounds if that is less


def first_grid(market: Market, label: Any, cost: Any, column: str, bounds: Any) -> Grid:
    """A category's levels, or even steps and both sides of each jump. It checks the arguments."""
    tested = columns.tested_levels(market.model, column, label)
    low, high = _checked(market, label, cost, column, tested.index, bounds)
    span = min(high - low, np.ptp(tested.index) or np.inf)
    if columns.has_levels(market.model, column):
        levels = tested.loc[low:high]
        if len(levels) < 2:
            raise ValueError(
                f"'{column}' is a category, and `bounds` hold fewer than two of its levels, "
                f"{listing(tested)}. Widen them."
            )
        return Grid(levels.to_dict(), [], span)
    first, last = np.clip(tested.index[[0, -1]], low, high)
    jumps = sorted({pair for pair in _jumps(market, column) if low < pair[1] and pair[0] < high})
    sides = np.clip(np.reshape(jumps, (-1, 2)), low, high)
    prices = [*np.linspace(low, high, _POINTS), *np.linspace(first, last, _POINTS), *sides.ravel()]
    return Grid({x: x for x in prices}, list(sides[:, 1]), span)


def best_price(market: Market, label: Any, cost: Any, column: str, bounds: Any) -> BestPrice:
    """Among a category's levels. Or else a grid, which is made finer where the answers lie."""
    column = market.used_column(column)
    grid = first_grid(market, label, cost, column, bounds)
    search = _Search(market, label, cost, column, grid.prices)
    if not columns.has_levels(market.model, column):
        search.refine(_PRECISION * grid.span)

    best, lower, upper = search.answers()
    if search.likes_dearer.any():
        of_others = search.profits()[1].mean(axis=0)
        without = search.prices[of_others.argmax()] if of_others.max() > 0 else None
        check_pull(best, without, search.likes_dearer.mean(), column)
    prices = search.prices
    share = like(market.posterior, search.shares()[0], price=prices)
    profit = share * (xr.DataArray(prices, dims="price") - cost)
    curve = side_by_side({"share": share, "profit": profit}).rename_axis(column)
    result = BestPrice(
        label, best, min(lower, best), max(upper, best), curve, best in prices[[0, -1]]
    )
    if result.at_bound:
        warn(f"The best {column} is {best:.4g}. {_AT_BOUND} `bounds=` sets the range.")
    return result


class _Search:
    """One alternative's share at the prices tried so far. ``grid`` has their spellings too."""

    def __init__(
        self, market: Market, label: Any, cost: float, column: str, grid: dict[Any, Any]
    ) -> None:
        self._market, self._label, self._cost, self._column = market, label, cost, column
        cheap, dear = (self._demands(grid[end(grid)]) for end in (min, max))
        #: (draw, S, N).
        self.likes_dearer = np.array([likes_dearer(*x) for x in zip(cheap, dear, strict=True)])
        self._shares: dict[float, np.ndarray] = {}
        for price in track(grid, len(grid), "Prices"):
            self._try(price, grid[price])

    def _demands(self, value: Any) -> Iterator[np.ndarray]:
        """(S, N) at each draw: what each segment adds to the share on each occasion."""
        market, j = self._market, self._market.find(self._label)
        design = market.changed([self._label], **{self._column: value})

        def parts(rule: Any) -> Any:
            mixture = Mixture.of(rule, design)
            within = pt.stack([each.probabilities()[:, j] for each in mixture.rules])
            return within * mixture.weight.T * design.importance

        return Predictor(market.model, design, parts).each(market.posterior)

    def _try(self, price: float, value: Any) -> None:
        pairs = zip(self._demands(value), self.likes_dearer, strict=True)
        self._shares[price] = np.array([(x.sum(), x[~is_odd].sum()) for x, is_odd in pairs])

    @property
    def prices(self) -> np.ndarray:
        return np.sort(list(self._shares))

    def shares(self) -> np.ndarray:
        """(2, draw, price): from everyone, and from those who do not like higher prices."""
        return np.transpose([self._shares[price] for price in self.prices])

    def profits(self) -> np.ndarray:
        return self.shares() * (self.prices - self._cost)

    def answers(self) -> list[float]:
        """The best price on average, and the ends of the interval of the draws' own."""
        profit, prices = self.profits()[0], self.prices
        ends = np.quantile(prices[profit.argmax(axis=1)], [0.025, 0.975], method="inverted_cdf")
        return [float(x) for x in (prices[profit.mean(axis=0).argmax()], *ends)]

    def refine(self, precision: float) -> None:
        """Halve the gaps on both sides of each answer, until they are small."""
        for _ in range(_MOST_ROUNDS):
            prices, (best, lower, upper) = self.prices, self.answers()
            for_ends = max(precision, _OF_INTERVAL * (upper - lower))
            middles = set()
            for answer, most in ((best, precision), (lower, for_ends), (upper, for_ends)):
                k = np.searchsorted(prices, answer)
                sides = prices[max(k - 1, 0) : k + 2]
                middles |= {(answer + x) / 2 for x in sides if abs(x - answer) > most}
            if not middles:
                return
            for price in middles:
                self._try(price, price)


def likes_dearer(cheap: np.ndarray, dear: np.ndarray) -> np.ndarray:
    """Where demand is higher at the highest price than at the lowest."""
    return dear > cheap * (1 + 1e-6)


def check_pull(best: float, without: float | None, share: float, column: str) -> None:
    """Those who like higher prices pay any price, so even a small ``share`` of them can set it.

    ``without`` is the best price without them, if there is then any profit.
    """
    if without is not None and best - without <= _MOST_PULL * abs(best):
        return
    others = "" if without is None else f", and without them it would be {without:.4g}"
    raise ValueError(
        f"In this fit, demand rises with '{column}' in {share:.1%} of the "
        f"households' draws. They make the best price {best:.4g}{others}. Fit again with "
        f"'{column}' as a number, and signs={{'{column}': -1}}, so that nobody likes to pay more."
    )


def _checked(
    market: Market, label: Any, cost: Any, column: str, tested: pd.Index, bounds: Any
) -> tuple[float, float]:
    """The bounds."""
    if not market.design.available[:, market.find(label)].any():
        raise ValueError(f"'{label}' is never available in these data, so it has no best price.")
    if not (isinstance(cost, numbers.Real) and np.isfinite(float(cost))):
        raise ValueError(
            f"The `cost` of '{label}' must be one number, in the units of '{column}', not {cost!r}."
        )
    ends = np.array(tested[[0, -1]] if bounds is None else bounds, float)
    if ends.shape != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise ValueError(f"`bounds` must be a lowest and a highest price, not {bounds!r}.")
    if float(cost) >= ends[1]:
        raise ValueError(
            f"No price up to {ends[1]:.4g} covers a `cost` of {cost} for '{label}'. Give it in the "
            f"units of '{column}', or widen `bounds`."
        )
    warn_if_far(column, ends, market.model.panel)
    return ends[0], ends[1]


def _jumps(market: Market, column: str) -> list[tuple[float, float]]:
    """Prices just below and just above each point of a grid of cutoffs on the column."""
    if (screens := market.model.terms.screens) is None:
        return []
    low, high = columns.tested_levels(market.model, column).index[[0, -1]]
    steps = np.arange(-1, int(1 / _PRECISION) + 2)  # one beyond each end
    prices = np.round(low + (high - low) * _PRECISION * steps, 12)  # so that 1.29 is 1.29
    jumps = []
    for cutoff in columns.grids(market.model, column):
        factor = screens.factor(cutoff)
        if len(factor.columns) == 1 and not factor.panel_terms:
            passed = (cutoff.sign * (factor.at(prices) - np.c_[list(cutoff.grid)]) >= 0).sum(axis=0)
            jumps += [(prices[k], prices[k + 1]) for k in np.flatnonzero(np.diff(passed))]
    return jumps
