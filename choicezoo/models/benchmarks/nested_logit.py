"""The nested logit: the textbook's, and that of Chib, Seetharaman and Strijnev (2004)."""

from collections.abc import Mapping, Sequence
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
from choicezoo.fit.segmented import SegmentedFit
from choicezoo.models.base import ChoiceModel
from choicezoo.models.benchmarks.nests import NestedAlternatives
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


class NestedLogit(ChoiceModel[SegmentedFit]):
    """A logit among nests, on how attractive each is, and then a logit within the nest.

    With ``nests``, it is McFadden's (1978). Nest g has a scale λ_g in (0, 1], and for j in it

        I_g  = log Σ_{k in g} exp(w_k'δ / λ_g)
        P(j) = exp(w_j'δ / λ_g − I_g) exp(λ_g I_g) / Σ_m exp(λ_m I_m)

    The posterior calls δ ``utility`` and λ ``nest_scale``. All households have the same λ.

    With ``incidence``, the brands are one nest, and no purchase is the other. In the equation
    numbers of Chib, Seetharaman and Strijnev (2004), on one visit

        u_j = w_j'δ + η_j,  η Gumbel;  the brand bought maximizes u_j               (14)
        z   = x'γ + λ IV + ν,  ν logistic;  the household buys if z > 0             (13)

    where IV = log Σ_j exp(w_j'δ) is the inclusive value. The posterior calls γ ``incidence`` and λ
    ``inclusive_value``. As in the paper, λ is also one of the incidence coefficients, and differs
    by household when they do. It is not held between 0 and 1.

    Parameters
    ----------
    utility
        The formula of w.
    nests
        Lists of alternatives by name, such as ``{"public": ["bus", "train"]}``. An outside option,
        or any alternative in no nest, is a nest of its own, with no scale.
    incidence
        In place of ``nests``: the formula of x, which has an intercept. ``"1"`` is that alone.
    heterogeneity
        As in :class:`MultinomialProbit`. The default is ``"full"`` with ``incidence``, and ``None``
        with ``nests`` or with segments.
    segments
        As in :class:`MultinomialLogit`.
    components, demographics, shared, signs, order, money, base
        As in :class:`NoPurchaseProbit`.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        ``incidence``, also ``"paper"``.
    """

    _fit_class = SegmentedFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        nests: Mapping[str, Sequence[Any]] | None = None,
        incidence: str | None = None,
        segments: int = 1,
        heterogeneity: str | None = "default",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        if (nests is None) == (incidence is None):
            raise ValueError(
                "NestedLogit needs either `nests`, for groups of alternatives, or `incidence`, for "
                "whether to buy. Give one of the two."
            )
        if heterogeneity == "default":
            heterogeneity = "full" if nests is None and segments == 1 else None
        options = {
            "nests": nests,
            **({} if segments == 1 else {"segments": segments}),
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        if incidence is None:
            equations = NestedAlternatives(nests, panel_of(data))
            super().__init__(equations, data, {"utility": utility}, options, base, priors)
            return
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
        both = theta.linear("incidence", design.with_terms({**design.terms, **terms}))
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
