"""The methods of a fit that ask what a change would do."""

from collections.abc import Mapping, Sequence
from typing import Any

from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.fit.front import FitFront, panel_if_any
from choicezoo.market import curves, elasticities, scenarios, surplus, willingness
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import like
from choicezoo.posterior.tables import (
    by_measure,
    intervals,
    mean_table,
    noted_like,
    side_by_side,
    with_intervals,
)
from choicezoo.support.messages import check_flag


class WhatIf(FitFront):
    """Demand is summed over the scored occasions, with purchase history as observed.

    Households count by their survey weights, if the data or else the fit has any.
    """

    def elasticities(
        self,
        column: str,
        data: ChoiceData | None = None,
        *,
        change: float | str | None = None,
        kind: str = "joint",
        segment: int | None = None,
        together: bool | None = None,
        intervals: bool = False,
        draws: bool = False,
    ) -> Any:
        """The percent change in each column's demand, per percent change in the row's ``column``.

        The change reaches every term that uses the column. Only tiers stay as they were.

        Parameters
        ----------
        change
            A proportion, such as −0.2 for a cut of 20%. By default it is 0.01, and for a yes/no
            column ``"switch"``: the result is then demand with it always on over demand with it
            always off, less 1. A category, or a column with a grid of cutoffs, steps by default to
            the next level that was tested, and a note under the table says so.
        kind
            With an outside option, ``"incidence"`` gives the response of the whole category, as a
            Series, and ``"brand"`` that of each brand's share of the purchases.
        segment
            A latent segment, from 1, in place of the whole market.
        together
            Whether the column changes for all alternatives at once, so that the table's rows are
            all the same. By default a household's trait does, such as income, and a product's
            attribute does not. Where a column could be either, you are asked.
        intervals
            Whether each column is followed by the ends of its central 95% interval, as
            ``<column>_lower`` and ``<column>_upper``.
        """
        market = self._market(data, segment)
        market.design.check_kind(kind)
        values = elasticities.responses(market, column, change, together)[kind]
        if draws or not intervals:
            return noted_like(mean_table(values, draws), values)
        is_table = "alternative" in values.dims
        return noted_like(
            with_intervals(values) if is_table else side_by_side({kind: values}), values
        )

    def decomposition(
        self,
        column: str,
        data: ChoiceData | None = None,
        *,
        change: float | str | None = None,
        draws: bool = False,
    ) -> Any:
        """Each brand's own elasticity in two parts: Table 8 of Chib et al.

        ``category`` is the response of buying at all, ``brand`` that of its share of the purchases,
        and ``category_share`` the first mean over their sum. Each has a central 95% interval.
        """
        if not (market := self._market(data)).design.has_outside:
            raise ValueError("`decomposition` needs data with a no-purchase option, `outside=`.")
        together = bool(market.describes_occasion(column))
        tables = elasticities.responses(market, column, change, together)
        result = by_measure(elasticities.decomposition(tables["incidence"], tables["brand"]), draws)
        if not draws:  # the ratio's own mean does not exist where a response could be 0
            result["category_share"] = result["category"] / (result["category"] + result["brand"])
        return noted_like(result, tables["brand"])

    def competition(
        self,
        column: str,
        data: ChoiceData | None = None,
        *,
        change: float | str | None = None,
        local: bool = False,
        cutoff: float = 0.9,
        segment: int | None = None,
        draws: bool = False,
    ) -> Any:
        """Each brand's ``clout`` and ``vulnerability``, with central 95% intervals.

        They are the sums of the squared cross :meth:`elasticities` in its row, and in its column.
        With an outside option, those are of the shares of purchases.

        Parameters
        ----------
        local, cutoff
            Whether brands compete only inside the predicted set, as in Bronnenberg and
            Vanhonacker's Figure 2. A brand is then unavailable where the posterior mean of its
            probability of being outside the set exceeds ``cutoff``.
        """
        if not 0 <= cutoff <= 1:
            raise ValueError(f"`cutoff` must be a probability, not {cutoff!r}.")
        market = self._market(data, segment)
        if market.describes_occasion(column):
            raise ValueError(
                f"Column '{column}' is the same for all alternatives, so none competes with it. "
                "See `elasticities`."
            )
        sets = market.predicted_sets(cutoff) if check_flag("local", local) else None
        tables = elasticities.responses(market, column, change, False, sets)
        values = tables.get("brand", tables["joint"])
        return noted_like(by_measure(elasticities.competition(values), draws), values)

    def diversion(
        self,
        column: str = "price",
        data: ChoiceData | None = None,
        *,
        change: float | str | None = None,
        intervals: bool = False,
        draws: bool = False,
    ) -> Any:
        """Of the demand that the row's alternative loses, the share that goes to the column's.

        It is lost by a change in the row's own ``column``. The estimate is the mean gain over the
        mean loss, so each row sums to 1, with the outside option. The diagonal is NaN. ``change``
        and ``intervals`` are as in :meth:`elasticities`.
        """
        gains, lost = elasticities.losses(self._market(data), column, change)
        if draws:
            return gains / lost
        over = ("chain", "draw")
        table: Any = (gains.mean(over) / lost.fillna(0).mean(over)).to_pandas()
        if not intervals:
            return table
        result = with_intervals(gains / lost)
        result[list(table.columns)] = table
        return result

    def surplus(
        self,
        data: ChoiceData,
        baseline: ChoiceData | None = None,
        price: str = "price",
        *,
        draws: bool = False,
    ) -> Any:
        """The households' mean gain an occasion from ``data`` over ``baseline``, in money.

        A household's surplus is the expected utility of the best alternative in its set, over its
        own utility of a unit of ``price``. For a logit that is the log-sum. Where consideration is
        limited, an alternative counts only as often as it is considered. The result has the
        ``estimate``, and the central 95% interval from ``lower`` to ``upper``.

        Parameters
        ----------
        data
            Those of ``data.scenario`` or :meth:`market`.
        baseline
            The same occasions under other values. By default it is the data that a scenario came
            from, or else the estimation data. A market needs another market.
        price
            It must enter ``utility`` as one linear term, which no draw likes: see ``signs=``.
        """
        values = surplus.surplus(self._posterior, panel_of(data), panel_if_any(baseline), price)
        if draws:
            return values
        return intervals(values.expand_dims(measure=["surplus"], axis=2), "estimate").iloc[0]

    def response_curves(
        self,
        column: str,
        alternative: Any,
        data: ChoiceData | None = None,
        *,
        at: Sequence[float] | None = None,
        merchandising: str | Sequence[str] = (),
        draws: bool = False,
    ) -> Any:
        """Every alternative's mean choice probability, as one alternative's ``column`` varies.

        ``overall`` is that probability, and ``given_consideration`` the same given that the
        responding alternative is in the set. Each has a central 95% interval. The row's
        ``previous`` is whether ``alternative`` was the last purchase: it splits the occasions that
        offer it in two, except in a conjoint study.

        Parameters
        ----------
        at
            The column's values. By default nine span the central 98% of those of ``alternative``,
            or in a conjoint study, the range that was tested.
        merchandising
            Yes/no columns, such as ``["display", "feature"]``. The row's ``merchandising`` says
            whether ``alternative`` has all of them on, or all off.
        """
        names = [merchandising] if isinstance(merchandising, str) else list(merchandising)
        values = curves.response_curves(
            self._market(data, most=200), column, alternative, at, names
        )
        table = by_measure(values, draws)
        table.attrs.update(column=column, alternative=alternative, merchandising=names)
        return table

    def shares(
        self,
        scenario: ChoiceData | None = None,
        *,
        without: Any = (),
        new: Mapping[Any, Mapping[str, Any]] | None = None,
        draws: bool = False,
    ) -> Any:
        """Each alternative's expected ``share`` of the choices, with a central 95% interval.

        Parameters
        ----------
        scenario
            Any data, such as those of :meth:`market` or ``data.scenario(price=...)``. By default
            the estimation data.
        without
            An alternative to withdraw, or a list of them. Without the outside option, everyone must
            choose.
        new
            Alternatives to add to every occasion, as ``{label: {column: value}}``.
        """
        market = self._market(scenario, most=1000)
        scenarios.warn_if_idle(market)
        if new:
            market.enlarge(scenarios.introduce(market.model, market.panel, new))
        design = scenarios.withdraw(market, without)
        shares = market.demand(design)
        values = like(market.posterior, shares, alternative=design.alternatives)
        if market.panel.is_market:
            values = values.isel(alternative=market.design.available.any(axis=0))
        return values if draws else intervals(values, "share")

    def willingness_to_pay(self, column: str = "price", *, draws: bool = False) -> Any:
        """What one unit of each other term of ``utility`` is worth, in the units of ``column``.

        At each draw it is the median over the fitted households of −β / β_price. ``estimate`` is
        the mean of that, and ``lower`` and ``upper`` end its central 95% interval. The price must
        enter as one linear term. It warns if some households' coefficients cross 0, and refuses if
        the median household's may. ``signs=`` prevents both.

        Under ``money=`` it also has the population's ``mean`` and ``sd``, each with its interval.
        """
        values = willingness.willingness_to_pay(self._posterior, column)
        if draws:
            return values
        table, moments = (
            intervals(values, "estimate"),
            willingness.in_population(self._posterior, column),
        )
        return table.join(side_by_side(moments)) if moments else table

    def _market(
        self, data: ChoiceData | None, segment: int | None = None, most: int = 500
    ) -> Market:
        return Market(self._posterior, panel_if_any(data), segment, most)
