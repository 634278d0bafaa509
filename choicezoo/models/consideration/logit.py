"""Manski's (1977) two-stage logit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from choicezoo.core.plan import Plan
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.models.base import ChoiceModel
from choicezoo.models.consideration.inference import WITH_TRADE
from choicezoo.models.consideration.reports import ConsiderationFit
from choicezoo.models.consideration.stages import AttentionOnly, TwoStages
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import Theta
from choicezoo.rules.choice import Logit, Manski, where_offered
from choicezoo.rules.sets import LogisticSets, SetsAndChoices

_LOGISTIC_SD = np.pi / np.sqrt(3)


class ConsiderationLogit(ChoiceModel[ConsiderationFit]):
    """Each alternative enters the set on its own, and a logit chooses within the set.

        π_j  = 1 / (1 + exp(−x_j'α))
        P(C) = Π_{k in C} π_k Π_{k not in C} (1 − π_k) / (1 − Π_k (1 − π_k))
        P(j) = Σ_{C with j} P(C) exp(w_j'β) / Σ_{k in C} exp(w_k'β)

    The posterior calls α ``consideration`` and β ``utility``. Where the data state a set, it
    replaces the sum. An outside option is always in the set.

    By default tastes vary by household, and w has the terms of x too, so that the model can also
    say that all is considered. Manski's is ``heterogeneity=None, attention_only=True``.

    Parameters
    ----------
    consideration, utility
        The formulas of x and w.
    segments
        As in :class:`MultinomialLogit`. Both stages differ by segment.
    attention_only, heterogeneity, components, demographics, shared, signs, order, money
        As in :class:`ConsiderationProbit`.
    base, priors
        As in :class:`ConsiderationProbit`.
    """

    _fit_class = ConsiderationFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        consideration: str,
        utility: str,
        attention_only: AttentionOnly = None,
        segments: int = 1,
        heterogeneity: str | None = "auto",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        formulas = {"consideration": consideration, "utility": utility}
        options = {
            "attention_only": attention_only or None,
            **({} if segments == 1 else {"segments": segments}),
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        equations = _TwoLogits(attention_only=attention_only)
        super().__init__(equations, data, formulas, options, base, priors)
        if not self._specification.design.stated.any():
            self._specification.plan = Plan(schedule=WITH_TRADE)
        elif segments > 1:
            raise ValueError(
                "`segments` cannot be learnt from stated sets. Leave it out, or drop those with "
                "`data.assign(considered=None)`."
            )


class _TwoLogits(TwoStages):
    errors_within_sets = "gumbel"

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        alpha = Coefficients(terms["consideration"], design, sigma=3, set_error_sd=_LOGISTIC_SD)
        beta = Coefficients(terms["utility"], design, sigma=5, learns_scale=not design.stated.any())
        return [alpha, beta]

    def rule(self, design: Design, theta: Theta) -> Manski:
        index = where_offered(theta.linear("consideration", design), design)
        return Manski(theta.linear("utility", design), index)

    def considering_all(self, design: Design, theta: Theta) -> Logit:
        return Logit(theta.linear("utility", design), design.available)

    def is_race(self, design: Design) -> bool:
        return True

    def observed(self, design: Design, theta: Theta) -> SetsAndChoices:
        rule = self.rule(design, theta)
        within = partial(Logit, rule.utility)
        return SetsAndChoices(design, LogisticSets(rule.index), within, lambda: rule)

    def simulate(
        self, design: Design, theta: Theta, rng: np.random.Generator, as_forecast: bool
    ) -> dict[str, np.ndarray]:
        return self.observed(design, theta).simulate(rng)
