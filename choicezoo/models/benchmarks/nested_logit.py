"""The nested logit, as Chib, Seetharaman and Strijnev (2004) state it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.core.plan import Plan, Schedule
from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.incidence import check_visits, incidence_and_utility
from choicezoo.data.panel import Panel
from choicezoo.fit.fit import Fit
from choicezoo.models.base import ChoiceModel
from choicezoo.ops.base import Tensor
from choicezoo.ops.families.logit import BuyOrNot
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.inclusive_value import WithInclusiveValue
from choicezoo.parameters.stage import Theta
from choicezoo.rules import incidence as visits
from choicezoo.rules.base import Products, Rule
from choicezoo.rules.choice import Logit
from choicezoo.samplers.households.carrying import Paths


class NestedLogit(ChoiceModel[Fit]):
    """Whether to buy is a logit on how attractive the brands are, and which brand is a logit.

    With the paper's equation numbers, on one visit

        u_j = w_j'δ + η_j,  η Gumbel;  the brand bought maximizes u_j               (14)
        z   = x'γ + λ IV + ν,  ν logistic;  the household buys if z > 0             (13)

    where IV = log Σ_j exp(w_j'δ) is the inclusive value. The posterior calls δ ``utility``, γ
    ``incidence`` and λ ``inclusive_value``. As in the paper, λ is also one of the incidence
    coefficients, and differs by household when they do. It is not held between 0 and 1.

    Parameters
    ----------
    incidence, utility
        The formulas of x, which has an intercept, and of w. ``"1"`` is the intercept alone.
    heterogeneity, demographics, shared, signs, order, money, base
        As in :class:`NoPurchaseProbit`.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    def __init__(
        self,
        data: ChoiceData,
        *,
        incidence: str,
        utility: str,
        heterogeneity: str | None = "full",
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {
            "heterogeneity": heterogeneity,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        formulas = {"incidence": incidence, "utility": utility}
        check_visits(panel_of(data), type(self).__name__)
        super().__init__(_NestedLogit(), data, formulas, options, base, priors)
        gamma = self._specification.stages["incidence"]
        if gamma.labels[0] == "Intercept" and gamma.varies[0]:  # it offsets λ IV
            paths = Paths(16, most=32, moves_households=True, is_bent=True)
            self._specification.plan = Plan(schedule=Schedule(paths=paths, leapfrogs=6))


class _NestedLogit(Equations):
    named_priors: ClassVar = {"paper": named_priors.chib}
    no_surplus = visits.NO_SURPLUS

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        return incidence_and_utility(sources, panel, base)

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        delta = Coefficients(terms["utility"], design, sigma=5)
        return [WithInclusiveValue(terms["incidence"], design, delta), delta]

    def rule(self, design: Design, theta: Theta) -> "Nested":
        # λ is the last of the coefficients γ, so one product gives both x'γ and λ.
        x = np.pad(design.terms["incidence"], [(0, 0), (0, 1)])
        only_last = np.zeros_like(x) + np.eye(x.shape[1])[-1]
        terms = {"incidence": np.stack([x, only_last], axis=1)}
        both = theta.linear("incidence", design.with_terms(terms))
        return Nested(
            visits.buying(both[:, :1], design), both[:, 1:], *visits.brands(design, theta)
        )


@dataclass(frozen=True, eq=False)
class Nested(Rule):
    """A binary logit of buying, on the brands' inclusive value, times a logit of the brand."""

    index: Tensor  # (N, 1): x'γ
    weight: Tensor  # (N, 1): λ
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)

    def products(self) -> Products:
        return Products(BuyOrNot, [self.utility, self.index, self.weight], self.available)

    def probabilities(self) -> Tensor:
        available = visits.at_least_one(self.available)
        inclusive = pt.logsumexp(pt.where(available, self.utility, -np.inf), axis=1, keepdims=True)
        log_odds = visits.if_offered(self.index + self.weight * inclusive, self.available)  # (13)
        return visits.joint(log_odds, Logit(self.utility, available).probabilities())  # (14)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return visits.with_outside(self.available)
