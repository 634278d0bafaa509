"""The experiential-set model of Katsumata and Abe (2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.panel import Panel
from choicezoo.data.tried import SEARCH, Tried, members_of, outcomes_of
from choicezoo.models.base import ChoiceModel
from choicezoo.models.experiential import inference
from choicezoo.models.experiential.reports import ExperientialFit
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Correlation, Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import Theta
from choicezoo.rules.choice import choose
from choicezoo.rules.experiential import ChoiceOrSearch, Experiential, TriedSet, best_of
from choicezoo.support.graphs import evaluate
from choicezoo.support.messages import check_flag


class ExperientialProbit(ChoiceModel[ExperientialFit]):
    """A household chooses among the brands that it has bought before, or searches for a new one.

    With the paper's equation numbers, household i with the experiential set E buys

        the j in E whose evaluation y*_j is highest, if that is above 0             (1)
        y* = B_i x + ε,  ε ~ N(0, Σ),  for the brands in E                          (2)
        vec(B_i) = Δ w_i + ξ_i,  ξ_i ~ N(0, V)                                      (3)

    and else it searches. Here x describes the occasion, and w_i the household. The posterior calls
    vec(B_i) ``utility_household``, Δ ``utility_demographics`` and V ``household_cov``. Σ is
    ``error_sd`` and ``error_corr``. The likelihood does not say which brand a search finds. A
    household that has tried all that is available cannot search.

    Parameters
    ----------
    data
        With initialization occasions, whose purchases are the first sets.
    utility
        The formula of B_i x. Every brand keeps its constant. In the paper every coefficient is a
        brand's own, as in ``"alternative + alternative:holiday"``.
    correlated, heteroskedastic
        Whether to estimate Σ's correlations, and its scales. With both it is the paper's full Σ,
        and with neither it is I.
    heterogeneity, components, demographics, shared, signs, order, money
        As in :class:`MultinomialProbit`.
    base
        The brand whose variance is 1. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _fit_class = ExperientialFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        correlated: bool = False,
        heteroskedastic: bool = False,
        heterogeneity: str | None = "diagonal",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        options = {
            "correlated": check_flag("correlated", correlated),
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        equations = _Experiential(correlated, heteroskedastic)
        super().__init__(equations, data, {"utility": utility}, options, base, priors)
        self._specification.plan = inference.plan(correlated)

    def sets(self) -> pd.DataFrame:
        """Whether each brand was bought before each scored occasion, available there or not."""
        design = self._specification.design
        return design.table(design.terms["tried"][..., 0] > 0)

    def searches(self) -> pd.Series:
        """Whether each scored occasion was an external search: a brand's first purchase."""
        self._specification.check_choices()
        design = self._specification.design
        is_search = outcomes_of(design) == len(design.alternatives)
        return pd.Series(is_search, design.occasions, name=SEARCH)

    def probabilities(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Equation A.19: each brand's probability, 0 outside the set, and that of ``search``.

        ``params`` maps each posterior variable to a number, a ``{label: value}`` dict or a
        labelled DataFrame. A hierarchical model needs the households' own values, a row for each.
        """
        model = self._specification
        observed = model.equations.observed(model.design, model.theta(model.read(params)))
        assert isinstance(observed, ChoiceOrSearch)
        return observed.outcomes.table(evaluate(observed.rule.probabilities()))


@dataclass(frozen=True)
class _Experiential(Equations):
    correlated: bool
    heteroskedastic: bool

    no_surplus = (
        "a household that searches passes over the brands in its set, and the model does not say "
        "what a search costs. Fit a `cz.ConsiderationProbit` with `previous()`."
    )
    no_full_consideration = (
        "the sets are observed: they are the brands that were bought before, and a search can "
        "reach any other. See `fit.model.sets()` and `fit.model.searches()`."
    )

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        tried = Tried(panel)  # E
        # The search is the base alternative, so the level of every brand's evaluation matters.
        x = Formula("utility", sources["utility"], panel, base, differences=False)
        return {"utility": x, "tried": tried}

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        b = Coefficients(terms["utility"], design, sigma=3, is_scaled=self.heteroskedastic)
        scales = ErrorScales(design, base, least=2) if self.heteroskedastic else None
        correlations = Correlation("error_corr", design) if self.correlated else None
        return [each for each in (b, scales, correlations) if each]

    def sigma(self, design: Design, theta: Theta) -> Tensor:
        """Σ, or just the roots of its diagonal if that is all of it."""
        sd = pt.as_tensor(theta.get("error_sd", np.ones(len(design.alternatives))))
        if not self.correlated:
            return sd
        chol = sd[:, None] * theta["error_corr"]
        return chol @ chol.T

    def internal_search(self, design: Design, theta: Theta) -> TriedSet:
        """Equations 1 and 2, whose probabilities are A.19."""
        members, untried = members_of(design)
        mean = theta.linear_at("utility", design, members)  # B̃x, for the brands in E
        return TriedSet(members, untried.any(axis=1), mean, self.sigma(design, theta))

    def rule(self, design: Design, theta: Theta) -> Experiential:
        """The forecast of a brand: a search finds the best of those not in E (A.20, A.21)."""
        untried = members_of(design)[1]
        found = best_of(untried, theta.linear("utility", design), self.sigma(design, theta))
        both = Experiential(self.internal_search(design, theta), found)
        return both.shifted(theta.get("seed", [0])[0])

    def observed(self, design: Design, theta: Theta) -> ChoiceOrSearch:
        """The likelihood has only the internal search."""
        forecast = partial(self.rule, design, theta)
        return ChoiceOrSearch(self.internal_search(design, theta), forecast, design)

    def simulate(
        self, design: Design, theta: Theta, rng: np.random.Generator, as_forecast: bool
    ) -> dict[str, np.ndarray]:
        if as_forecast:
            seeded = theta.updated({"seed": rng.integers(2**31, size=1)})
            return {"choice": choose(self.rule(design, seeded), rng)}
        members, untried = members_of(design)
        mean, sigma = evaluate([theta.linear("utility", design), self.sigma(design, theta)])
        noise = rng.standard_normal(mean.shape)
        errors = noise * sigma if sigma.ndim == 1 else noise @ np.linalg.cholesky(sigma).T
        y = np.where(members, mean + errors, -np.inf)  # (2)
        searches = (y.max(axis=1) < 0) & untried.any(axis=1)  # (1)
        # A search finds each untried brand equally often, as the likelihood is silent on it.
        ranking = np.where(searches[:, None], untried * (1 + rng.random(mean.shape)), y)
        return {"choice": np.eye(mean.shape[1])[ranking.argmax(axis=1)]}
