"""The experiential-set model of Katsumata and Abe (2012)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from choicezoo.core.plan import Built, Schedule
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.panel import NO_CHOICE
from choicezoo.data.tried import SEARCH, Tried, members_of, outcomes_of, with_search
from choicezoo.models.base import ChoiceModel
from choicezoo.models.experiential.reports import ExperientialFit
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Coefficients, Correlation, Parameter, Theta
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import linear, linear_at
from choicezoo.rules.choice import Probit, certain
from choicezoo.rules.experiential import Experiential, TriedSet
from choicezoo.samplers.base import Step
from choicezoo.samplers.households.hierarchy import Likelihood
from choicezoo.samplers.latent.ranks import RankGibbs
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.support.graphs import evaluate
from choicezoo.support.messages import check_flag


class ExperientialProbit(ChoiceModel[ExperientialFit]):
    """A household chooses among the brands that it has bought before, or searches for a new one.

    With the paper's equation numbers, on one occasion with the experiential set E

        U_j = w_j'β_h + ε_j for j in E,  ε ~ N(0, Σ)                                (2)
        the best U_j wins if it is above 0, and else the household searches         (1)
        β_h = Δ'd_h + ξ_h,  ξ ~ N(0, V)                                             (3)

    The posterior calls β_h ``utility_household``, Δ ``utility_demographics`` and V
    ``household_cov``. Σ is ``error_sd`` and ``error_corr``. The likelihood does not say which brand
    a search finds. A household that has tried all that is available cannot search.

    Parameters
    ----------
    data
        With initialization occasions, whose purchases are the first sets.
    utility
        The formula of w. Every brand keeps its constant. The paper's is like ``"alternative +
        alternative:holiday"``.
    correlated, heteroskedastic
        Whether to estimate Σ's correlations, and its scales. With both it is the paper's full Σ,
        and with neither it is I.
    heterogeneity, demographics
        As in :class:`MultinomialProbit`.
    base
        The brand whose variance is 1. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _fit_class = ExperientialFit
    _schedule = Schedule(rounds=2, sweeps=2, leapfrogs=6, measures=True)

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        correlated: bool = False,
        heteroskedastic: bool = False,
        heterogeneity: str | None = "diagonal",
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        options = {
            "correlated": check_flag("correlated", correlated),
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, {"utility": utility}, options, base, priors)
        self._prediction_draws = 400 if correlated else 1000
        if heteroskedastic:  # a brand's scale and its coefficients form a ridge
            self._schedule = self._schedule._replace(rounds=3, leapfrogs=9)

    def sets(self) -> pd.DataFrame:
        """Whether each brand was bought before each scored occasion, available there or not."""
        return self._design.table(self._design.terms["tried"][..., 0] > 0)

    def searches(self) -> pd.Series:
        """Whether each scored occasion was an external search: a brand's first purchase."""
        self._check_choices()
        is_search = outcomes_of(self._design) == len(self._design.alternatives)
        return pd.Series(is_search, self._design.occasions, name=SEARCH)

    def probabilities(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Equation A.19: each brand's probability, 0 outside the set, and that of ``search``.

        ``params`` maps each posterior variable to a number, a ``{label: value}`` dict or a
        labelled DataFrame. A hierarchical model needs the households' own values, a row for each.
        """
        theta = {k: self._parameters[k].for_likelihood(v) for k, v in self._read(params).items()}
        values = evaluate(self._tried_set(self._design, theta).probabilities())
        return with_search(self._design).table(values)

    def _read_formulas(self, sources: Mapping[str, str], data: ChoiceData) -> dict[str, Formula]:
        self._tried = Tried(data)  # the search sets the utilities' level
        return {"utility": Formula("utility", sources["utility"], data, self.base, False)}

    def _more_terms(self, data: ChoiceData) -> dict[str, Terms]:
        return {"tried": self._tried}

    def _list_parameters(self, design: Design) -> list[Parameter]:
        parameters: list[Parameter] = [Coefficients(self._formulas["utility"], design, sigma=3)]
        if self._options["heteroskedastic"]:
            parameters.append(ErrorScales(design, self.base, least=2))
        if self._options["correlated"]:
            parameters.append(Correlation("error_corr", design))
        return parameters

    def _errors(self, design: Design, theta: Theta) -> Tensor:
        """Σ, or just the roots of its diagonal if that is all of it."""
        sd = pt.as_tensor(theta.get("error_sd", np.ones(len(design.alternatives))))
        if "error_corr" not in theta:
            return sd
        chol = sd[:, None] * theta["error_corr"]
        return chol @ chol.T

    def _tried_set(self, design: Design, theta: Theta) -> TriedSet:
        members, untried = members_of(design)
        utility = linear_at("utility", design, theta, members)
        return TriedSet(members, untried.any(axis=1), utility, self._errors(design, theta))

    def _rule(self, design: Design, theta: Theta) -> Experiential:
        tried = self._tried_set(design, theta)
        (_, untried) = members_of(design)
        untried[~tried.can_search, 0] = True  # a stand-in, where there is nothing to find
        if "error_corr" not in theta:
            utility = linear("utility", design, theta)
            return Experiential(tried, Probit.independent(utility, tried.errors, certain(untried)))
        utility = linear_at("utility", design, theta, untried)
        seed = theta.get("seed", [0])[0]
        rest = TriedSet(untried, np.zeros(len(untried), bool), utility, tried.errors)
        return Experiential(tried.shifted(seed), rest.shifted(seed))

    def _observe(self, design: Design, theta: Theta) -> None:
        """``choice`` is the column of a member, or J for a search."""
        rule = self._tried_set(design, theta)

        def given(utility: Tensor, errors: Tensor) -> TriedSet:
            return replace(rule, utility=utility, errors=errors)

        pm.CustomDist(
            "choice",
            rule.utility,
            rule.errors,
            dist=lambda *inputs: pm.Categorical.dist(p=given(*inputs[:2]).probabilities()),
            logp=lambda outcome, *inputs: given(*inputs).log_probability(outcome),
            observed=None if (design.choice == NO_CHOICE).any() else outcomes_of(design),
            dims="observation",
        )

    def _log_terms(self, design: Design, theta: Theta) -> list[Tensor]:
        outcomes = outcomes_of(design)
        fitted = self._tried_set(design, theta).log_probability(outcomes)
        (found,) = super()._log_terms(design, theta)
        return [fitted, pt.where(outcomes == design.choice, fitted, found)]

    def _fitted_outcomes(self, design: Design) -> Design:
        return with_search(design)

    def _draw(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """A search finds each untried brand equally often, as the likelihood is silent on it."""
        members, untried = members_of(design)
        mean, errors = evaluate([linear("utility", design, theta), self._errors(design, theta)])
        noise = rng.standard_normal(mean.shape)
        noise = noise * errors if errors.ndim == 1 else noise @ np.linalg.cholesky(errors).T
        utility = np.where(members, mean + noise, -np.inf)
        searches = (utility.max(axis=1) < 0) & untried.any(axis=1)
        ranking = np.where(searches[:, None], untried * (1 + rng.random(mean.shape)), utility)
        return {"choice": np.eye(mean.shape[1])[ranking.argmax(axis=1)]}

    def _replicate(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Shares are checked against the forecast, in which a search finds the best brand."""
        return super()._draw(design, {**theta, "seed": rng.integers(2**31, size=1)}, rng)

    def _step(self, built: Built) -> Step:
        if self._options["correlated"] and not self._names("household"):
            return TailoredMetropolis(built.graph, starts=4)  # each climb is costly
        return super()._step(built)

    def _likelihood(self, built: Built) -> Likelihood:
        graph, design, theta = built
        rule = self._tried_set(design, theta)
        likelihood = super()._likelihood(built)
        informed = np.zeros((len(design.households), design.terms["utility"].shape[2]), bool)
        is_used = (design.terms["utility"] != 0) & rule.members[..., None]
        np.logical_or.at(informed, design.household, is_used.any(axis=1))
        likelihood = likelihood._replace(informed=informed)
        if not self._options["correlated"]:
            return likelihood
        utility, errors = graph.replace_rvs_by_values([rule.utility, rule.errors])
        rule = replace(rule, utility=utility, errors=errors, ranks=pt.vector("ranks"))
        outcome = graph.rvs_to_values[graph["choice"]]
        return likelihood._replace(
            terms=[rule.log_probability(outcome)],
            latent=[rule.ranks],
            refresh=RankGibbs(graph, rule.ranks.name, rule.correlated_inputs(outcome)),
        )
