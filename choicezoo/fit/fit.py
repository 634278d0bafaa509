"""``Fit``: posterior draws, and what every model can tell from them."""

import os
from html import escape
from typing import Any, ClassVar, Self

import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.core import display
from choicezoo.core.front import construction_of
from choicezoo.data.choice_data import ChoiceData
from choicezoo.diagnostics import (
    checks,
    classification,
    convergence,
    loo,
    marginal,
    scores,
    verdict,
)
from choicezoo.fit import running, workbook
from choicezoo.fit.decisions import Decisions
from choicezoo.fit.sets import SetReports
from choicezoo.fit.what_if import WhatIf
from choicezoo.parameters.covariance import correlations
from choicezoo.posterior import households
from choicezoo.posterior.tables import mean_table, side_by_side
from choicezoo.storage import archive
from choicezoo.support import compat
from choicezoo.support.graphs import NUMPY_MODE
from choicezoo.support.messages import check_count, unknown


class Fit(SetReports, WhatIf, Decisions):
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

    #: The further sheets of ``to_excel``: each one's title, method, and what it shows.
    _sheets: ClassVar[tuple[tuple[str, str, str], ...]] = ()

    def __repr__(self) -> str:
        diagnosis = verdict.with_lead(self._posterior)
        return f"Fit of {self._posterior.model.name}: {self._size()}\n{diagnosis}"

    def _repr_html_(self) -> str:
        model = self._posterior.model
        summary = verdict.summary(self._posterior)
        judged = verdict.judged(self._posterior, summary)
        diagnosis = verdict.with_lead(self._posterior, judged)
        summary = verdict.marked(self._posterior, summary)
        paragraphs = "".join(f"<p>{escape(each)}</p>" for each in diagnosis.paragraphs)
        findings = "".join(f"<li>{escape(each)}</li>" for each in diagnosis.listed)
        title = f"Fit of {display.title(model)}: {self._size()}"
        table = summary.drop(columns=["mcse_mean", "mcse_sd", "ess_tail"]).to_html(
            float_format="{:.3f}".format, formatters={"ess_bulk": "{:,.0f}".format}, border=0
        )
        details = display.details_html(model, type(self.model))
        return display.PLAIN.format(
            f"<p><b>{escape(title)}</b></p>{paragraphs}"
            f"<ul>{findings}</ul>{table}"
            f"<details><summary>Equations and priors</summary>{details}</details>"
        )

    def _size(self) -> str:
        sizes = self._posterior.draws.sizes
        return f"{sizes['chain']} chains of {sizes['draw']:,} draws"

    @property
    def incomplete(self) -> bool:
        """Whether Ctrl-C, or a chain's failure, cut the sampling short."""
        return "incomplete" in self._posterior.draws.attrs

    def extend(
        self,
        draws: int | None = None,
        *,
        cores: int | None = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> Self:
        """A new fit, with ``draws`` more in each chain. By default that at least doubles them.

        Each chain starts at its last draw, and tunes again. Its seed comes from that draw, so one
        fit always extends in one way. Groups that you added to ``idata`` stay with the old fit.
        The other arguments are those of ``model.fit``.
        """
        fit = self._posterior
        runner = running.runner_of(self.model, fit.model, cores, executor, progressbar)
        longer = running.extend(runner, fit, draws)
        convergence.warn_if_in_doubt(verdict.of(longer))
        return type(self)(self.model, longer.idata)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the draws, the data and the model to one NetCDF file, for :func:`load`.

        A saved fit at ``path`` is replaced, all at once or not at all. Any other file is replaced
        only with ``overwrite``.
        """
        archive.save(self._posterior, construction_of(self.model), path, overwrite)

    def to_excel(
        self,
        path: str | os.PathLike,
        *,
        market: ChoiceData | None = None,
        data: ChoiceData | None = None,
        price: str = "price",
        overwrite: bool = False,
    ) -> None:
        """Write a workbook for a client, with a sheet for each report that this model has.

        Parameters
        ----------
        market
            A scenario, such as one of :meth:`market`, for the shares and the elasticities.
        data
            Held-out choices to score. Without them, the workbook has the leave-one-out score.
        price
            The column for elasticities and willingness to pay.
        overwrite
            Whether to replace a file other than an unedited workbook that this method wrote.
        """
        workbook.write(self, path, market, data, price, overwrite)

    def summary(self, *, by_mode: bool = False) -> pd.DataFrame:
        """ArviZ's table of the estimated parameters, with 95% highest-density intervals.

        ``prior_bound`` marks a parameter whose interval only the prior bounds, at one end or both:
        :meth:`diagnose` says which. Warns if the chains have not converged.

        With ``by_mode``, each of the posterior's modes has rows of its own, with its ``weight``,
        and each parameter's ``mean``, ``sd`` and central interval within it.
        """
        table = verdict.summary(self._posterior)
        judged = verdict.judged(self._posterior, table)
        diagnosis = verdict.of(self._posterior, judged)
        if not (by_mode and diagnosis.converged):
            convergence.warn_if_in_doubt(diagnosis)
        return (
            verdict.by_mode(self._posterior) if by_mode else verdict.marked(self._posterior, table)
        )

    def diagnose(self) -> convergence.Diagnosis:
        """What is wrong with this fit and what to do, in plain words.

        For a model with sets, it leads with the verdict of :meth:`full_consideration`. It covers
        R-hat, bulk and tail ESS, stuck households, the posterior's modes and their weights, default
        priors that the data contradict, and parameters that only the prior bounds.
        """
        return verdict.in_full(self._posterior)

    def predictive_checks(self, replications: int = 60, *, draws: bool = False) -> Any:
        """Shares, repeat purchases, brands per household and no purchases: observed and predicted.

        Each replication simulates the fitted households' scored occasions at one posterior draw,
        and feeds its choices back into the history terms. ``p_value`` is the share of replications
        above the observed value, with ties halved. Near 0 or 1, the model misses that feature.
        In a conjoint study, the shares are those of each attribute's levels. Later answers to a
        task have rows of their own: ``worst``, ``second``, ``last_ranked`` or ``not_bought``.
        """
        check_count("replications", replications, 10)
        simulated = checks.replicate(self._posterior, replications)
        observed = checks.statistics_of(self._posterior.model)(self._posterior.model.panel)
        return simulated if draws else checks.table(observed, simulated)

    def loo(self) -> pd.DataFrame:
        """Leave-one-out by Pareto-smoothed importance sampling: a row for each occasion.

        ``elpd`` is the log probability of the alternative chosen, had that occasion not been
        fitted. Where ``pareto_k`` is too high for the weights, above about 0.7, the occasion was
        really left out, and ``refitted`` says so. See :func:`compare`.
        """
        if (result := loo.leave_one_out(self._posterior)) is None:
            raise ValueError(
                f"{loo.OUT_OF_REACH} Use `cz.cross_validate`, or `cz.compare`, which then refits."
            )
        loo.warn_of_weights({"this fit": result})
        columns = {"elpd": result.values, "pareto_k": result.pareto_k}
        table = pd.DataFrame(columns, self._posterior.model.design.occasions)
        return table.assign(refitted=result.is_refitted)

    def log_marginal_likelihood(self, method: str = "bridge") -> marginal.Estimate:
        """The log probability of the data under the prior: a float, with its error in ``.mcse``.

        ``"bridge"`` sampling is for households that are pooled or in segments. The result depends
        on the priors' widths, however many data there are. ``"newton_raftery"``, the harmonic mean
        of the likelihood, works for any model. It is there to replicate papers, and warns.
        """
        return marginal.estimate(self._posterior, method)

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
        applied = self._posterior_on(data)
        applied.design.check_kind(kind)
        joint = applied.table(lambda rule: rule.probabilities(), draws)
        if kind == "joint":
            return joint
        brands = joint[..., :-1] if draws else joint.iloc[:, :-1]
        incidence = (brands.sum("alternative") if draws else brands.sum(axis=1)).rename("incidence")
        if kind == "incidence":
            return incidence
        return brands / incidence if draws else brands.div(incidence, axis="index")

    def score(self, data: ChoiceData | None = None) -> pd.Series:
        """How well the model predicts the choices.

        ``log_likelihood`` sums the logs of :meth:`predict` for the alternatives chosen. Where a
        task has several answers, log-likelihoods are of them all, and hits are of the choice.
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
        return scores.score(self._posterior_on(data, "`score`"))

    def roc_area(self, data: ChoiceData | None = None) -> pd.Series:
        """The area under each alternative's ROC curve, from :meth:`predict`.

        It is the chance that an occasion on which the alternative was chosen gave it a higher
        probability than one on which it was not. It is NaN if it was never chosen, or always.
        """
        choice = self._posterior_on(data, "`roc_area`").design.choice
        return classification.roc_area(self.predict(data), choice)

    def confusion(self, data: ChoiceData | None = None) -> pd.DataFrame:
        """Occasions by the most probable alternative, in rows, and the one chosen, in columns.

        The diagonal's share of the total is the ``hit_rate`` of :meth:`score`.
        """
        choice = self._posterior_on(data, "`confusion`").design.choice
        return classification.confusion(self.predict(data), choice)

    def households(self, *, draws: bool = False) -> Any:
        """Each household's coefficients and cutoffs, in a row that is indexed by its label.

        A column such as ``utility[price]`` holds the posterior mean, and ``utility[price]_lower``
        and ``utility[price]_upper`` the ends of the central 95% interval.
        """
        model = self._posterior.model
        if model.is_pooled:
            raise ValueError("This model pools the households. Fit it with heterogeneity='full'.")
        values = households.stack(self._posterior.draws, model.names("household"))
        if draws:
            return values
        return side_by_side(values.to_dataset("parameter")).set_axis(model.design.households)

    def demographic_effects(self, stage: str = "utility", *, draws: bool = False) -> Any:
        """Δ: a row for each of a stage's terms, and a column for each demographic term.

        :meth:`summary` has the same numbers with their intervals.
        """
        if stage not in self._posterior.model.stages:
            raise unknown("stage", stage, self._posterior.model.stages)
        if (name := f"{stage}_demographics") not in self._posterior.draws:
            raise ValueError(
                f"This model has no demographics in `{stage}`. Fit it with `demographics=`."
            )
        return mean_table(self._posterior.draws[name].transpose(..., "demographic"), draws)

    def components(self, *, draws: bool = False) -> Any:
        """Each component's ``share``, and then its means, in a column for each, the largest first.

        A signed term's mean is that of its logarithm. ``component_cov`` in :attr:`idata` has their
        covariances.
        """
        if self._posterior.model.components == 1:
            raise ValueError("This model's population is no mixture. Fit it with `components=2`.")
        share, mean = (self._posterior.draws[f"component_{x}"] for x in ("share", "mean"))
        rows = [share.expand_dims(household_term=["share"]), mean]
        values = xr.concat(rows, "household_term").rename(household_term="term")
        return mean_table(values.transpose(..., "term", "component"), draws)

    def covariance(self, *, draws: bool = False) -> Any:
        """The population's covariance of household coefficients."""
        return mean_table(self._covariance(), draws)

    def correlation(self, *, draws: bool = False) -> Any:
        """The population's correlation of household coefficients."""
        return mean_table(correlations(self._covariance()), draws)

    def add_log_likelihood(self) -> "Fit":
        """Add each occasion's log-likelihood at each draw to :attr:`idata`, and return this fit.

        Sets that were sampled are integrated out. Stated sets get a variable of their own,
        ``considered``, and ``choice`` is conditional on them.
        """
        if "log_likelihood" in compat.groups(self.idata):  # PyMC 5 would not replace it
            compat.drop_group(self.idata, "log_likelihood")
        pm.compute_log_likelihood(
            self.idata,
            model=self._posterior.model.integrated().graph,
            progressbar=False,
            compile_kwargs={"mode": NUMPY_MODE},
        )
        return self

    def _covariance(self) -> xr.DataArray:
        if "household_cov" not in self._posterior.draws:
            raise ValueError("This model pools the coefficients. Fit it with heterogeneity='full'.")
        return self._posterior.draws["household_cov"]
