"""What every model can do. It is a thin front, which hands its specification to the rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo.core import display
from choicezoo.core.equations import Equations
from choicezoo.core.front import ModelFront
from choicezoo.core.specification import Specification
from choicezoo.data.checks import separation
from choicezoo.data.choice_data import ChoiceData, as_data, panel_of
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.data.labels import text
from choicezoo.diagnostics import convergence, verdict
from choicezoo.fit import running
from choicezoo.fit.fit import Fit
from choicezoo.fit.maximum import Maximum, maximize
from choicezoo.parameters import params as given_values
from choicezoo.posterior.prediction import Predictor
from choicezoo.support.messages import warn

FitType = TypeVar("FitType", bound=Fit)


class ChoiceModel(ModelFront, Generic[FitType]):
    """A model of one ``ChoiceData``.

    Attributes
    ----------
    data
        The estimation data.
    base
        The alternative that others are measured against.
    """

    _fit_class: ClassVar[Any] = Fit

    def __init__(
        self,
        equations: Equations,
        data: ChoiceData,
        formulas: Mapping[str, str],
        options: Mapping[str, Any],
        base: Any,
        priors: Mapping[str, Any] | str | None,
    ) -> None:
        self.data = data
        self._specification = Specification(
            type(self).__name__, equations, panel_of(data), formulas, options, base, priors
        )
        self.base = self._specification.base

    def __repr__(self) -> str:
        return display.model_text(self._specification)

    def _repr_html_(self) -> str:
        return display.model_html(self._specification, type(self))

    @property
    def graph(self) -> pm.Model:
        """The PyMC model."""
        return self._specification.built.graph

    def steps(self) -> list[Any]:
        """New step methods for ``pm.sample(step=...)`` on :attr:`graph`.

        The list prints as what each step moves, and whether its likelihood takes the fast route.
        """
        return self._specification.steps()

    def tiers(self) -> pd.DataFrame:
        """Each alternative's ``mean`` and ``tier``, from 1 up, under the first ``tier()`` term."""
        for term in self._specification.terms.panel_terms:
            if isinstance(term, Tiers):
                labels = pd.Index(self._specification.design.inside, name="alternative")
                return term.table.reindex(labels.map(text)).set_axis(labels)
        raise ValueError("No formula of this model has a term such as tier(price, 3).")

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        executor: Any = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> FitType:
        """Sample the posterior. Warns if the chains have not converged.

        Ctrl-C returns the draws so far, in a fit that is marked :attr:`Fit.incomplete`.

        Parameters
        ----------
        draws, tune
            Draws to keep, and draws before those that tune the sampler, in each chain. By default
            700 and 200 for a pooled model, 1,200 and 400 with segments, and
            else 1,000 and 300. With ``draws`` left out, chains that have not converged run on, up
            to 16 times as long, and are thinned to that many.
        cores
            Chains to run at once. One seed gives the same draws on any number.
        executor
            A ``concurrent.futures`` executor or a Dask ``Client``, to run the chains in place of
            ``cores``. Either way, if a chain fails, it warns, and the fit has the others.
        """
        model = self._specification
        model.check_choices()
        usual_draws, usual_tune = running.usual_draws(model)
        counts = (usual_draws if draws is None else draws, usual_tune if tune is None else tune)
        warn_before_sampling(model)
        runner = running.runner_of(self, model, cores, executor, progressbar)
        fit = running.arranged(model, runner.start(*counts, chains, random_seed))
        if draws is None:
            fit, diagnosis = running.until_converged(runner, fit)
        else:
            diagnosis = verdict.of(fit)
        convergence.warn_if_in_doubt(diagnosis)
        return fit_of(self, fit.idata)

    def maximize(self, *, starts: int = 20, random_seed: Any = 0) -> Maximum:
        """The maximum of the likelihood, for a model whose households are pooled or in segments.

        It climbs from ``starts`` random places, ignores the priors, and warns if the maximum lies
        at infinity. Survey weights multiply the households' log-likelihoods as they are, and the
        standard errors are then sandwich ones, by household.
        """
        model = self._specification
        model.check_choices()
        model.terms.warn_of_slips(model.panel)
        model.equations.warn_of_terms(model.terms.by_name, model.design)
        return maximize(model, starts, random_seed)

    def probabilities(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Each alternative's probability of being chosen on each scored occasion.

        ``params`` maps each posterior variable to one number for all its entries, to a
        ``{label: value}`` dict or, for a matrix, to a labelled DataFrame. A hierarchical model
        takes the households' own values, a row for each, or else the population's means alone, for
        households that are all alike. A term that the model added to a formula is 0 unless it is
        named. Stated sets are not used.
        """
        model = self._specification
        predictor = Predictor(model, model.design, lambda rule: rule.probabilities())
        return model.design.table(predictor.at(model.read(params), replicates=64))

    def simulate(
        self, params: Mapping[str, Any] | None = None, *, random_seed: Any = None
    ) -> ChoiceData:
        """The model's data with simulated choices, which are fed back into the history terms.

        ``params`` is as in :meth:`probabilities`; ``None`` draws them from the prior. Given the
        population's spread too, it draws the households' values from that. Occasions that are not
        scored keep their choices, if they have any.
        """
        model = self._specification
        rng = np.random.default_rng(random_seed)
        design = model.design
        if not model.panel.has_choices and not model.panel.scored.all():
            everyone = replace(design, households=model.panel.households)
            design = model.terms.with_demographics(everyone, model.panel)
        given = {} if params is None else given_values.read(model.parameters, params, design)
        if params is not None:
            given_values.require(given, model.names("pooled"))
        wanted = list(model.parameters) if params is None else model.names("household")
        missing = [name for name in wanted if name not in given]
        drawn = given_values.Drawer(model.parameters, missing, given, design, rng)(given)
        return as_data(model.simulate(given | drawn, design, rng))


def fit_of(model: ChoiceModel[FitType], idata: Any) -> FitType:
    """Some draws, with the reports that this kind of model has."""
    return model._fit_class(model, idata)  # noqa: SLF001


def warn_before_sampling(model: Specification) -> None:
    if "weights" in model.panel.roles:
        warn(
            "`fit()` does not weight the likelihood: every household's choices count alike in the "
            "posterior. The survey weights enter shares, elasticities and the market's other "
            "reports, and `maximize()`."
        )
    separation.warn_of_extremes(model.design, model.terms.formulas)
    model.terms.warn_of_slips(model.panel)
    model.equations.warn_of_terms(model.terms.by_name, model.design)
