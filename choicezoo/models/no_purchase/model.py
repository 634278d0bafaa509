"""The model of Chib, Seetharaman and Strijnev (2004)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from choicezoo.core import plan as sampling
from choicezoo.core.plan import Built
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.models.incidence_model import IncidenceModel
from choicezoo.ops.base import Tensor
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.errors import ErrorScales, IncidenceCovariance
from choicezoo.parameters.stage import linear
from choicezoo.rules.incidence import CorrelatedStages, IndependentStages, error_covariance
from choicezoo.samplers.base import Step
from choicezoo.support.messages import check_flag


class NoPurchaseProbit(IncidenceModel):
    """A probit decides whether to buy, and a correlated multinomial probit which brand.

    With the paper's equation numbers, on one visit

        z   = x'γ + ν,  ν ~ N(0, 1);  the household buys if z > 0                   (1, 2)
        u_j = w_j'δ + η_j,  η_j ~ N(0, σ_jj);  the brand bought maximizes u_j       (3)
        Cov(ν, η_j − η_base) = ρ_j                                                  (8)
        each household's (γ, δ) ~ N(β, D)                                           (9)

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
    heterogeneity, demographics
        As in :class:`MultinomialProbit`, for γ and δ together. ``"by_stage"`` sets D₁₂, the
        covariance between them, to 0.
    base
        The brand whose constant is 0 and whose σ_jj is 1. The first by default.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _named_priors: ClassVar = {"paper": named_priors.chib}
    _schedule = sampling.Schedule(rounds=3, sweeps=4)

    def __init__(
        self,
        data: ChoiceData,
        *,
        incidence: str,
        utility: str,
        correlated: bool = True,
        heteroskedastic: bool = True,
        heterogeneity: str | None = "full",
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {
            "correlated": check_flag("correlated", correlated),
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, {"incidence": incidence, "utility": utility}, options, base, priors)
        self._prediction_draws = 200 if correlated else None  # GHK is costly

    def _list_parameters(self, design: Design) -> list[Parameter]:
        parameters: list[Parameter] = [
            Coefficients(self._formulas["incidence"], design, sigma=2),
            Coefficients(self._formulas["utility"], design, sigma=5),
        ]
        scales = None
        if self._options["heteroskedastic"]:
            parameters.append(scales := ErrorScales(design, self.base, outside=False))
        if self._options["correlated"]:
            parameters.append(IncidenceCovariance(design, self.base, scales))
        return parameters

    def _errors(self, design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
        """The error scales, and ρ with a 0 for the base: each (J,)."""
        J = len(design.inside)
        others = np.delete(np.eye(J), design.inside.index(self.base), axis=1)
        rho = pt.dot(others, theta.get("incidence_cov", np.zeros(J - 1)))
        return pt.specify_shape(theta.get("error_sd", np.ones(J)), J), pt.specify_shape(rho, J)

    def _rule(self, design: Design, theta: Theta) -> CorrelatedStages | IndependentStages:
        index = linear("incidence", design, theta)
        brands = self._brands(design, theta)
        error_sd, rho = self._errors(design, theta)
        if self._options["correlated"]:
            return CorrelatedStages(index, *brands, error_sd, rho)
        return IndependentStages(index, *brands, error_sd)

    def _step(self, built: Built) -> Step:
        if not (self._options["correlated"] or self._names("household")):
            return super()._step(built)  # few parameters, and a cheap likelihood
        if built.design.decays:
            return super()._step(built)  # latent regressions need terms that stay fixed
        base = built.design.inside.index(self.base)
        cov = error_covariance(*self._errors(built.design, built.theta), base)
        return sampling.latent_utility_step(self, built, cov, base)
