"""The nested logit, as Chib, Seetharaman and Strijnev (2004) state it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from choicezoo.core.plan import Schedule
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.models.incidence_model import IncidenceModel
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.inclusive_value import WithInclusiveValue
from choicezoo.parameters.stage import linear
from choicezoo.rules.incidence import Nested


class NestedLogit(IncidenceModel):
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
    heterogeneity, demographics, base
        As in :class:`NoPurchaseProbit`.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _named_priors: ClassVar = {"paper": named_priors.chib}
    _schedule = Schedule(rounds=2, sweeps=3, leapfrogs=6, measures=True)  # λ and δ form a ridge

    def __init__(
        self,
        data: ChoiceData,
        *,
        incidence: str,
        utility: str,
        heterogeneity: str | None = "full",
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {"heterogeneity": heterogeneity, "demographics": demographics}
        super().__init__(data, {"incidence": incidence, "utility": utility}, options, base, priors)

    def _list_parameters(self, design: Design) -> list[Parameter]:
        utility = Coefficients(self._formulas["utility"], design, sigma=5)
        return [WithInclusiveValue(self._formulas["incidence"], design, utility), utility]

    def _rule(self, design: Design, theta: Theta) -> Nested:
        x = np.pad(design.terms["incidence"], [(0, 0), (0, 1)])  # λ is the last coefficient
        only_weight = np.zeros_like(x) + np.eye(x.shape[1])[-1]
        terms = {"incidence": np.stack([x, only_weight], axis=1)}
        both = linear("incidence", design.with_terms(terms), theta)
        return Nested(both[:, :1], both[:, 1:], *self._brands(design, theta))
