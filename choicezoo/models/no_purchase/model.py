"""The model of Chib, Seetharaman and Strijnev (2004)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.incidence import check_visits, incidence_and_utility
from choicezoo.data.panel import Panel
from choicezoo.fit.fit import Fit
from choicezoo.models.base import ChoiceModel
from choicezoo.models.no_purchase import inference
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.buying import log_buying
from choicezoo.ops.probit.ghk import log_positive
from choicezoo.ops.rows import take_rows
from choicezoo.ops.sets import log_normal_cdf
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.errors import ErrorScales, IncidenceCovariance
from choicezoo.parameters.stage import Theta
from choicezoo.rules import incidence as visits
from choicezoo.rules.base import Rule, certain
from choicezoo.rules.choice import Probit
from choicezoo.support.messages import check_flag

_MOST_SIMULATED = 8  # brands, whose predictions come from GHK


class NoPurchaseProbit(ChoiceModel[Fit]):
    """A probit decides whether to buy, and a correlated multinomial probit which brand.

    With the paper's equation numbers, on one visit

        z   = x'γ + ν,  ν ~ N(0, 1);  the household buys if z > 0                   (1, 2)
        u_j = w_j'δ + η_j,  η_j ~ N(0, σ_jj);  the brand bought maximizes u_j       (3)
        Cov(ν, η_j − η_base) = ρ_j                                                  (8)
        β_h = (γ_h, δ_h) ~ N(β, D)                                                  (9)

    Here x and w stand for the paper's lists of prices, displays, features and inventory.

    The posterior calls the two parts of β ``incidence`` and ``utility``, D ``household_cov``, ρ
    ``incidence_cov``, and the square roots of the σ_jj ``error_sd``.

    Parameters
    ----------
    incidence
        The formula of x, which has an intercept. The paper's is
        ``"each(price) + each(display) + each(feature) + inventory(quantity)"``.
    utility
        The formula of w.
    correlated
        Whether to estimate ρ. Otherwise it is 0.
    heteroskedastic
        Whether to estimate the σ_jj. Otherwise they are 1.
    heterogeneity, components, demographics, shared, signs, order, money
        As in :class:`MultinomialProbit`, for γ and δ together. ``"by_stage"`` sets D₁₂, the
        covariance between them, to 0.
    base
        The brand whose constant is 0 and whose σ_jj is 1. The first by default.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    def __init__(
        self,
        data: ChoiceData,
        *,
        incidence: str,
        utility: str,
        correlated: bool = True,
        heteroskedastic: bool = True,
        heterogeneity: str | None = "full",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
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
        formulas = {"incidence": incidence, "utility": utility}
        check_visits(panel_of(data), type(self).__name__)
        equations = NoPurchase(correlated, heteroskedastic)
        super().__init__(equations, data, formulas, options, base, priors)
        self._specification.plan = inference.plan(correlated)


@dataclass
class NoPurchase(Equations):
    correlated: bool
    heteroskedastic: bool
    #: The column of the paper's brand 1.
    base: int = 0
    named_priors: ClassVar = {"paper": named_priors.chib}
    no_surplus = visits.NO_SURPLUS
    why_no_products = "buying and the brand are two probits"

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        self.base = panel.inside.index(base)
        return incidence_and_utility(sources, panel, base)

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        gamma = Coefficients(terms["incidence"], design, sigma=2)
        delta = Coefficients(terms["utility"], design, sigma=5, is_scaled=self.heteroskedastic)
        sigma = ErrorScales(design, base, outside=False) if self.heteroskedastic else None
        rho = IncidenceCovariance(design, base, sigma) if self.correlated else None
        return [each for each in (gamma, delta, sigma, rho) if each]

    def rule(self, design: Design, theta: Theta) -> "IndependentStages | CorrelatedStages":
        z = visits.buying(theta.linear("incidence", design), design)  # (1)
        u, available = visits.brands(design, theta)  # (3)
        error_sd, rho = self._errors(design, theta)
        if self.correlated:
            return CorrelatedStages(z, u, available, error_sd, rho)
        return IndependentStages(z, u, available, error_sd)

    def covariance(self, design: Design, theta: Theta) -> Tensor:
        """Ω†, with its rows in the order of the brands, and ν in the base's."""
        return _in_order_of_brands(omega(*self._errors(design, theta), self.base), self.base)

    def _errors(self, design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
        """√σ_jj, and ρ with a 0 for the base: each (J,)."""
        J = len(design.inside)
        others = np.delete(np.eye(J), self.base, axis=1)
        rho = pt.dot(others, theta.get("incidence_cov", np.zeros(J - 1)))
        return pt.specify_shape(theta.get("error_sd", np.ones(J)), J), pt.specify_shape(rho, J)


def omega(error_sd: Tensor, rho: Tensor, base: int) -> Tensor:
    """The covariance of ν and of η†, each other brand's error less the base's (4).

        Ω† = ⎡ 1   ρ' ⎤                                                             (8)
             ⎣ ρ   Σ† ⎦

    The paper's base is brand 1. Any other has the ρ that are relative to its own.
    """
    others = np.delete(np.arange(error_sd.type.shape[0]), base)
    sigma = pt.diag(error_sd[others] ** 2) + error_sd[base] ** 2  # (5)
    rho = rho[others] - rho[base]
    first_row = pt.concatenate([[1.0], rho])
    other_rows = pt.concatenate([rho[:, None], sigma], axis=1)
    return pt.specify_shape(pt.concatenate([first_row[None], other_rows]), 2 * (len(others) + 1,))


def _in_order_of_brands(matrix: Tensor, base: int) -> Tensor:
    J = matrix.type.shape[0]
    order = np.insert(np.arange(1, J), base, 0)
    return pt.specify_shape(matrix[order][:, order], (J, J))


@dataclass(frozen=True, eq=False)
class CorrelatedStages(Rule):
    """The probabilities of the appendix. Choice J is no purchase."""

    index: Tensor  # (N, 1): the mean of z
    utility: Tensor  # (N, J): that of u
    available: Tensor  # (N, J)
    error_sd: Tensor  # (J,)
    rho: Tensor  # (J,)

    def log_probability(self, choice: Tensor) -> Tensor:
        result = log_normal_cdf(-visits.if_offered(self.index, self.available))  # z ≤ 0, by (2)
        for brand in range(self.error_sd.type.shape[0]):
            (rows,) = pt.nonzero(pt.eq(choice, brand))
            result = result[rows].set(_log_purchase(self, brand, rows))
        return result

    def probabilities(self) -> Tensor:
        rule = replace(self, available=visits.at_least_one(self.available))
        # They sum to P(purchase) but for the integrals' error, which this removes.
        shares = pt.special.softmax(_log_purchases(rule), axis=-1)
        log_odds = visits.probit_log_odds(visits.if_offered(self.index, self.available))
        return visits.joint(log_odds, shares)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return visits.with_outside(self.available)


def _log_purchases(rule: CorrelatedStages) -> Tensor:
    """(N, J): of every brand. GHK's cost rises with J⁴, so many brands take another route."""
    J, sd = rule.error_sd.type.shape[0], rule.error_sd
    if J <= _MOST_SIMULATED:
        rows = pt.arange(rule.index.shape[0])
        return pt.stack([_log_purchase(rule, j, rows) for j in range(J)], axis=1)
    # Only the differences of ρ matter. At this level they are covariances with the brands' errors.
    rho = rule.rho - (rule.rho / sd**2).sum() / (sd**-2).sum()
    best = Probit(rule.utility, certain(rule.available), sd).probabilities()
    return pt.log(best) + log_buying(rule.index[:, 0], rule.utility, rule.available, sd, rho / sd)


def _log_purchase(rule: CorrelatedStages, brand: int, rows: Tensor) -> Tensor:
    """Equation A3: P(z > 0 (A4, A7), and the brand leads each rival (A5, A6, A8)), by GHK."""
    utility = take_rows(rule.utility, rows)
    available = rule.available[rows]
    z = pt.where(available[:, brand], take_rows(rule.index[:, 0], rows), -np.inf)
    leads = pt.where(available, utility[:, brand, None] - utility, np.inf)
    rivals = np.delete(np.arange(rule.error_sd.type.shape[0]), brand)
    # A lead's error is −η†, with this brand as the base, which turns the sign of ρ.
    covariance = omega(rule.error_sd, -rule.rho, brand)
    return log_positive(pt.concatenate([z[:, None], leads[:, rivals]], axis=1), covariance)


@dataclass(frozen=True, eq=False)
class IndependentStages(Rule):
    """With ρ = 0, equation A3 is a binary probit of buying, times a probit of the brand."""

    index: Tensor  # (N, 1)
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)
    error_sd: Tensor  # (J,)

    def log_probability(self, choice: Tensor) -> Tensor:
        choice = pt.as_tensor(choice)
        is_bought = choice < self.utility.shape[1]
        (rows,) = pt.nonzero(is_bought)
        z = visits.if_offered(self.index, self.available)
        whether = log_normal_cdf(pt.where(is_bought, z, -z))  # (2)
        members = certain(self.available[rows])
        which = Probit(take_rows(self.utility, rows), members, self.error_sd)  # (6)
        return whether[rows].inc(which.log_probability(choice[rows]))

    def probabilities(self) -> Tensor:
        members = certain(visits.at_least_one(self.available))
        which = Probit(self.utility, members, self.error_sd)
        log_odds = visits.probit_log_odds(visits.if_offered(self.index, self.available))
        return visits.joint(log_odds, which.probabilities())

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return visits.with_outside(self.available)
