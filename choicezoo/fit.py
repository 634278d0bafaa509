"""``Fit``: posterior draws, and what every model can tell from them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo import compat
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.diagnostics import convergence, scores
from choicezoo.graphs import NUMPY_MODE
from choicezoo.market.elasticities import elasticities
from choicezoo.prediction import Predictor, thin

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

    def predict(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """Each alternative's probability of being chosen on each scored occasion.

        An occasion's own choice and stated set are not used.
        """
        return self._report(self._design(data), lambda rule: rule.probabilities(), draws)

    def consideration(
        self, data: ChoiceData | None = None, given_choice: bool = False, *, draws: bool = False
    ) -> Any:
        """Each alternative's probability of being in the set, given that the set is not empty.

        With ``given_choice`` it also knows what was chosen. Stated sets are never used, so the
        result can be checked against them. In a one-stage model all that is available has 1.
        """
        design = self._design(data, "`given_choice`" if given_choice else None)
        choice = design.choice if given_choice else None
        return self._report(design, lambda rule: rule.inclusion(choice), draws)

    def score(self, data: ChoiceData | None = None) -> pd.Series:
        """How well the model predicts the choices. Higher is better.

        ``log_likelihood`` sums the logs of :meth:`predict` for the alternatives chosen.
        ``household_log_likelihood`` sums the logs of the probability of each household's whole
        sequence. ``hit_rate`` is how often the most probable alternative was chosen, and
        ``hit_probability`` the mean probability of the one that was.
        """
        design = self._design(data, "`score`")
        predictor = Predictor(self.model, design, lambda rule: rule.probabilities())
        return scores.score(predictor.each(self._prediction_draws), design)

    def elasticities(
        self, column: str, data: ChoiceData | None = None, *, draws: bool = False
    ) -> Any:
        """The percent change in each column's demand when the row's ``column`` rises by 1%.

        Demand is summed over the occasions, with purchase history as observed.
        """
        data = self.model.data if data is None else data
        result = elasticities(self.model, thin(self._prediction_draws, 500), column, data)
        return result if draws else result.mean(("chain", "draw")).to_pandas()

    def add_log_likelihood(self) -> "Fit":
        """Add each occasion's log-likelihood at each draw to :attr:`idata`, and return this fit.

        Sets that were sampled are integrated out. Stated sets get a variable of their own,
        ``considered``, and ``choice`` is conditional on them.
        """
        pm.compute_log_likelihood(
            self.idata,
            model=self.model._likelihood_graph,
            progressbar=False,
            compile_kwargs={"mode": NUMPY_MODE},
        )
        return self

    @property
    def _posterior(self) -> xr.Dataset:
        return compat.group(self.idata, "posterior")

    @property
    def _prediction_draws(self) -> xr.Dataset:
        return thin(self._posterior, self.model._prediction_draws)

    def _table(self) -> pd.DataFrame:
        parameters, posterior = self.model._parameters, self._posterior
        estimated = {name: each.estimated(posterior[name]) for name, each in parameters.items()}
        return compat.arviz_summary(xr.Dataset(estimated), 0.95)

    def _diagnose(self, table: pd.DataFrame) -> convergence.Diagnosis:
        return convergence.diagnose(table, compat.group(self.idata, "sample_stats"))

    def _design(self, data: ChoiceData | None, needs_choices: str | None = None) -> Design:
        design = self.model._design if data is None else self.model._design_of(data)
        if needs_choices and (design.choice == NO_CHOICE).any():
            raise ValueError(f"{needs_choices} needs data with choices. Read them with `choice=`.")
        return design

    def _report(self, design: Design, quantity: Callable[..., Any], draws: bool) -> Any:
        predictor = Predictor(self.model, design, quantity)
        return (predictor.draws if draws else predictor.mean)(self._prediction_draws)
