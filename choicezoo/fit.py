"""``Fit``: posterior draws, and what every model can tell from them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo import compat, households, sequences
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.data.panel import NO_CHOICE
from choicezoo.diagnostics import classification, convergence, scores
from choicezoo.graphs import NUMPY_MODE
from choicezoo.market.elasticities import elasticities
from choicezoo.messages import unknown
from choicezoo.prediction import Predictor, thin
from choicezoo.tables import intervals

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel


class Fit:
    """A model with its posterior draws, as returned by ``model.fit()``.

    Methods that take ``data`` use the estimation data by default. Those that give a table of
    posterior means give its draws instead with ``draws=True``.

    Attributes
    ----------
    model
        The model that was fitted.
    idata
        The draws, in the installed ArviZ's own container.
    """

    def __init__(self, model: "ChoiceModel", idata: Any) -> None:
        self.model, self.idata = model, idata

    def __repr__(self) -> str:
        sizes = self._posterior.sizes
        return (
            f"Fit of {type(self.model).__name__}: {sizes['chain']} chains of {sizes['draw']:,} "
            f"draws\n{self.diagnose()}"
        )

    def summary(self) -> pd.DataFrame:
        """ArviZ's table of the estimated parameters, with 95% highest-density intervals.

        Warns if the chains have not converged.
        """
        table = self._table()
        self._diagnose(table)._warn()
        return table

    def diagnose(self) -> convergence.Diagnosis:
        """Whether the chains have converged and, if not, what to do, in plain words."""
        return self._diagnose(self._table())

    def predict(
        self, data: ChoiceData | None = None, *, kind: str = "joint", draws: bool = False
    ) -> Any:
        """Each alternative's probability of being chosen on each scored occasion.

        An occasion's own choice and stated set are not used. In a hierarchical model, a household
        with the label of one that was fitted has that one's draws. Any other is drawn from the
        population, and updated by its occasions that are not scored.

        In data with an outside option, ``kind="incidence"`` gives the probability of any purchase,
        as a Series, and ``kind="brand"`` each other alternative's given a purchase. Their product
        is the default, ``"joint"``.
        """
        design = self._design(data)
        if kind not in (known := ("joint", "incidence", "brand")):
            raise unknown("value of `kind`,", kind, known)
        if kind != "joint" and not design.has_outside:
            raise ValueError(f"kind='{kind}' needs data with a no-purchase option, `outside=`.")
        joint = self._report(data, design, lambda rule: rule.probabilities(), draws)
        if kind == "joint":
            return joint
        brands = joint[..., :-1] if draws else joint.iloc[:, :-1]
        incidence = (brands.sum("alternative") if draws else brands.sum(axis=1)).rename("incidence")
        if kind == "incidence":
            return incidence
        return brands / incidence if draws else brands.div(incidence, axis="index")

    def consideration(
        self, data: ChoiceData | None = None, given_choice: bool = False, *, draws: bool = False
    ) -> Any:
        """Each alternative's probability of being in the set, given that the set is not empty.

        With ``given_choice`` it also knows what was chosen. Stated sets are never used, so the
        result can be checked against them. In a one-stage model all that is available has 1.
        """
        design = self._design(data, "`given_choice`" if given_choice else None)
        choice = design.choice if given_choice else None
        if draws or not given_choice or not self.model._names("household"):
            return self._report(data, design, lambda rule: rule.inclusion(choice), draws)

        # A choice that the fit has not seen also says which of the household's draws are likely.
        seen = {tuple(map(text, each)) for each in self.model._design.occasions}
        is_new = np.array([tuple(map(text, each)) not in seen for each in design.occasions])

        def weighted(rule: Any) -> Any:
            weight = pt.exp(pt.where(is_new, rule.log_probability(choice), 0))[:, None]
            return pt.concatenate([weight * rule.inclusion(choice), weight], axis=1)

        total = np.asarray(
            sum(Predictor(self.model, design, weighted).each(self._draws(data, design)))
        )
        with np.errstate(invalid="ignore"):
            return design.table(total[:, :-1] / total[:, -1:])

    def score(self, data: ChoiceData | None = None) -> pd.Series:
        """How well the model predicts the choices.

        ``log_likelihood`` sums the logs of :meth:`predict` for the alternatives chosen.
        ``household_log_likelihood`` sums the logs of the probability of each household's whole
        sequence, with a new household's coefficients integrated out by importance sampling, and
        ``household_log_likelihood_mcse`` is its Monte Carlo error. ``hit_rate`` is how often the
        most probable alternative was chosen, and ``hit_probability`` the mean probability of the
        one that was. ``hit_frequency`` is the number of hits, counted at each draw and then
        averaged.

        ``rho_squared`` is 1 − ``log_likelihood`` over that of equal shares among the available
        alternatives, and ``share_rmse`` the root mean squared error of the alternatives' overall
        shares. ``hit_probability_inverse_cv`` is ``hit_probability`` over its standard deviation
        across occasions, which Bronnenberg and Vanhonacker call the coefficient of variation.

        With an outside option there are mean absolute deviations too, where lower is better:
        ``mad_category`` of buying at all, and ``mad[<brand>]`` of that brand given a purchase.
        """
        design = self._design(data, "`score`")
        model, rows, new = self.model, self._new_households(data, design), None
        if data is not None and rows.any() and not model._is_simulated:
            new = rows, sequences.log_probabilities(model, self._posterior, data, design, rows)
        predictor = Predictor(model, design, lambda rule: rule.probabilities())
        return scores.score(predictor.each(self._draws(data, design)), design, new)

    def roc_area(self, data: ChoiceData | None = None) -> pd.Series:
        """The area under each alternative's ROC curve, from :meth:`predict`.

        It is the chance that an occasion on which the alternative was chosen gave it a higher
        probability than one on which it was not. It is NaN if it was never chosen, or always.
        """
        choice = self._design(data, "`roc_area`").choice
        return classification.roc_area(self.predict(data), choice)

    def confusion(self, data: ChoiceData | None = None) -> pd.DataFrame:
        """Occasions by the most probable alternative, in rows, and the one chosen, in columns.

        The diagonal's share of the total is the ``hit_rate`` of :meth:`score`.
        """
        choice = self._design(data, "`confusion`").choice
        return classification.confusion(self.predict(data), choice)

    def elasticities(
        self, column: str, data: ChoiceData | None = None, *, draws: bool = False
    ) -> Any:
        """The percent change in each column's demand when the row's ``column`` rises by 1%.

        Demand is summed over the occasions, with purchase history as observed.
        """
        design = self._design(data)
        posterior, data = self._draws(data, design, 500), self.model.data if data is None else data
        result = elasticities(self.model, posterior, column, data, design)
        return result if draws else result.mean(("chain", "draw")).to_pandas()

    def households(self, *, draws: bool = False) -> Any:
        """Each household's coefficients and cutoffs, in a row that is indexed by its label.

        A column such as ``utility[price]`` holds the posterior mean, and ``utility[price]_lower``
        and ``utility[price]_upper`` the ends of the central 95% interval.
        """
        if not (names := self.model._names("household")):
            raise ValueError("This model pools the households. Fit it with heterogeneity='full'.")
        values = households.stack(self._posterior, names)
        if draws:
            return values
        tables = [
            intervals(values.sel(parameter=k), k, f"{k}_") for k in values["parameter"].values
        ]
        return pd.concat(tables, axis=1).set_axis(self.model._design.households)

    def demographic_effects(self, stage: str = "utility", *, draws: bool = False) -> Any:
        """Δ: a row for each of a stage's terms, and a column for each demographic term.

        :meth:`summary` has the same numbers with their intervals.
        """
        if stage not in self.model._formulas:
            raise unknown("stage", stage, self.model._formulas)
        if (name := f"{stage}_demographics") not in self._posterior:
            raise ValueError("This model has no demographics. Fit it with `demographics=`.")
        return self._matrix(self._posterior[name].transpose(..., "demographic"), draws)

    def covariance(self, *, draws: bool = False) -> Any:
        """The population's covariance of household coefficients."""
        return self._matrix(self._covariance(), draws)

    def correlation(self, *, draws: bool = False) -> Any:
        """The population's correlation of household coefficients."""
        covariance = self._covariance()
        sd = np.sqrt(np.diagonal(covariance.to_numpy(), axis1=2, axis2=3))
        return self._matrix(covariance / (sd[..., None] * sd[..., None, :]), draws)

    def add_log_likelihood(self) -> "Fit":
        """Add each occasion's log-likelihood at each draw to :attr:`idata`, and return this fit.

        Sets that were sampled are integrated out. Stated sets get a variable of their own,
        ``considered``, and ``choice`` is conditional on them.
        """
        pm.compute_log_likelihood(
            self.idata,
            model=self.model._integrated().graph,
            progressbar=False,
            compile_kwargs={"mode": NUMPY_MODE},
        )
        return self

    @property
    def _posterior(self) -> xr.Dataset:
        return compat.group(self.idata, "posterior")

    def _draws(
        self, data: ChoiceData | None, design: Design, most: int | None = None
    ) -> xr.Dataset:
        """The draws that a prediction averages over, with the values of the design's households."""
        limit = self.model._prediction_draws
        if limit and self._new_households(data, design).any():
            limit *= 5  # their coefficients range over the whole population
        posterior = thin(thin(self._posterior, limit), most)
        return posterior if data is None else households.extend(self.model, posterior, data, design)

    def _new_households(self, data: ChoiceData | None, design: Design) -> np.ndarray:
        """Which of the design's households need values that the fit does not have."""
        has_own = data is not None and bool(self.model._names("household"))
        return (households.places(self.model, design) < 0) & has_own

    def _covariance(self) -> xr.DataArray:
        if "household_cov" not in self._posterior:
            raise ValueError("This model pools the coefficients. Fit it with heterogeneity='full'.")
        return self._posterior["household_cov"]

    def _matrix(self, values: xr.DataArray, draws: bool) -> Any:
        return values if draws else values.mean(("chain", "draw")).to_pandas()

    def _table(self) -> pd.DataFrame:
        return compat.arviz_summary(xr.Dataset(self.model._estimated(self._posterior)), 0.95)

    def _diagnose(self, table: pd.DataFrame) -> convergence.Diagnosis:
        return convergence.diagnose(table, compat.group(self.idata, "sample_stats"))

    def _design(self, data: ChoiceData | None, needs_choices: str | None = None) -> Design:
        design = self.model._design if data is None else self.model._design_of(data)
        if needs_choices and (design.choice == NO_CHOICE).any():
            raise ValueError(f"{needs_choices} needs data with choices. Read them with `choice=`.")
        return design

    def _report(
        self, data: ChoiceData | None, design: Design, quantity: Callable[..., Any], draws: bool
    ) -> Any:
        predictor = Predictor(self.model, design, quantity)
        return (predictor.draws if draws else predictor.mean)(self._draws(data, design))
