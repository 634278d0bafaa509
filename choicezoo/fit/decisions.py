"""The methods of a fit that lead to a decision: markets, prices, promotions and part-worths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData, as_data
from choicezoo.fit.front import FitFront, panel_if_any
from choicezoo.market import equilibrium, lift, part_worths, pricing
from choicezoo.market.demand import Market
from choicezoo.market.pricing import BestPrice
from choicezoo.market.products import market_of
from choicezoo.posterior import forward
from choicezoo.posterior.tables import by_measure, intervals


class Decisions(FitFront):
    """Households count by their survey weights, if there are any."""

    def market(self, products: pd.DataFrame | Mapping, households: Any = None) -> ChoiceData:
        """Data for any report, in which each fitted household faces the same products once.

        That occasion comes after the household's fitted history. An outside option is added, if the
        model has one.

        Parameters
        ----------
        products
            A row for each, indexed by name, with the attributes that the model uses. Columns that
            describe the household, such as income, keep its last value unless they are given.
        households
            The labels of some, in place of all.
        """
        return as_data(market_of(self._posterior.model, products, households))

    def simulate(self, data: ChoiceData | None = None, *, random_seed: Any = None) -> ChoiceData:
        """The data with choices from one posterior draw, each fed back into the history terms.

        Fitted households keep their own tastes. Occasions that are not scored keep their choices,
        if they have any.
        """
        rng = np.random.default_rng(random_seed)
        return as_data(forward.simulate(self._posterior, panel_if_any(data), rng))

    def best_price(
        self,
        alternative: Any,
        cost: float = 0.0,
        data: ChoiceData | None = None,
        column: str = "price",
        bounds: tuple[float, float] | None = None,
    ) -> BestPrice:
        """The one price for ``alternative`` with the highest expected (price − cost) × share.

        Rivals keep their prices, and history stays as observed. Where a screen has a grid of
        cutoffs, profit jumps at each, and both sides are tried. If price is a category, its levels
        are. It warns if the best price is at one of the ``bounds``, which are by default those of
        the prices that were fitted. It refuses if households that like higher prices raise the
        answer by over 5%.
        """
        market = Market(self._posterior, panel_if_any(data), most=400)
        return pricing.best_price(market, alternative, cost, column, bounds)

    def equilibrium_prices(
        self,
        costs: Mapping[Any, float],
        data: ChoiceData | None = None,
        owners: Mapping[Any, Any] | None = None,
        column: str = "price",
        bounds: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """Prices at which no owner can raise its expected profit, given the others' prices.

        Each product has a row, with its ``price``, its ``share`` and its ``profit`` an occasion.
        From ``lower`` to ``upper`` is the central 95% of the draws' own equilibria, in which the
        reactions of rivals are to first order.

        No owner gains over 0.1% by another price for one product, or by taking two or all of its
        products across the cutoffs of a screen. The search starts from today's prices, from the
        lowest and from the highest. It refuses if it finds no equilibrium. If it finds several it
        warns, shows the first, and lists all in ``attrs["equilibria"]``.

        Parameters
        ----------
        costs
            By product. One without a cost keeps its prices, and the table shows their mean.
        owners
            A name by product. Products with the same owner are priced together, as after a
            merger. One that is left out has an owner of its own.
        data, column, bounds
            As in :meth:`best_price`.
        """
        market = Market(self._posterior, panel_if_any(data), most=equilibrium.DRAWS)
        return equilibrium.equilibrium_prices(market, costs, owners, column, bounds)

    def lift(
        self,
        alternative: Any,
        change: Mapping[str, Any],
        data: ChoiceData | None = None,
        horizon: int = 5,
        *,
        draws: bool = False,
    ) -> Any:
        """The gain in an alternative's probability, when it has a ``change`` on one occasion.

        Row k is k occasions later, and averages over the scored occasions that have k successors.
        It has ``lift``, and the central 95% interval from ``lower`` to ``upper``.

        Row 0 is split among the model's stages, in parts that add up: ``attention``,
        ``preference`` and ``incidence``, or a :class:`CustomModel`'s own stages, and ``inputs`` if
        the change reaches any. With an outside option, ``category`` is the gain in buying any
        brand, and ``borrowed`` the fall in that on a later occasion.

        Parameters
        ----------
        change
            New values by column, such as ``{"display": 1}``. A value may be a function of the long
            table, such as ``lambda x: 0.8 * x.price``.
        horizon
            How many later occasions to show, up to 1,000.
        """
        market = Market(self._posterior, panel_if_any(data), most=200)
        values = lift.lift(market, alternative, change, horizon)
        return by_measure(values, True) if draws else lift.as_table(values, market.model)

    def part_worths(self, *, by_household: bool = False, draws: bool = False) -> Any:
        """What each level of each attribute adds to ``utility``, centred within its attribute.

        ``part_worth`` is the population's mean, or with ``by_household`` each household's own, and
        has a central 95% interval. A number with over 30 values is shown at its ends and quartiles.
        Levels are compared with all else alike: other attributes as on all the products offered,
        and a household's traits as its own. Screens are not part of utility.
        """
        values = part_worths.part_worths(self._posterior, by_household)
        return values if draws else intervals(values, "part_worth")

    def importances(self, *, by_household: bool = False, draws: bool = False) -> Any:
        """Each attribute's share of a household's ranges of :meth:`part_worths`.

        ``importance`` is the mean of that over the fitted households, or with ``by_household`` each
        one's own, and has a central 95% interval. It depends on the levels that were tested.
        """
        values = part_worths.importances(self._posterior, by_household)
        return values if draws else intervals(values, "importance")

    def item_shares(
        self, attribute: str | None = None, *, by_household: bool = False, draws: bool = False
    ) -> Any:
        """The table of a MaxDiff study: each item's ``share``, with a central 95% interval.

        A household's share is exp(its part-worth) over the sum for all the items, in percent: under
        a logit, the chance that it would call that item the best of all. Shares are averaged over
        the fitted households, sum to 100, and are sorted from the highest. ``attribute`` names the
        items' column, if ``utility`` has several.
        """
        values = part_worths.item_shares(self._posterior, attribute, by_household)
        if draws:
            return values
        table = intervals(values, "share")
        return table if by_household else table.sort_values("share", ascending=False)
