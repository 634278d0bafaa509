"""The multinomial logit."""

from collections.abc import Mapping
from typing import Any

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit import Fit
from choicezoo.models.base import ChoiceModel, Theta
from choicezoo.models.parameters import Coefficients, Parameter
from choicezoo.models.rules import Logit, linear


class MultinomialLogit(ChoiceModel[Fit]):
    """One-stage logit: every available alternative is weighed.

    P(j is chosen) = exp(w_j'β) / Σ_k exp(w_k'β), and the posterior calls β ``utility``.

    Parameters
    ----------
    utility
        The formula of w.
    base
        The alternative whose constant is 0. The first by default.
    priors
        A :class:`Prior` for ``"utility"``, or a dict of them by term.
    """

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(data, {"utility": utility}, {}, base, priors)

    def _list_parameters(self, design: Design) -> list[Parameter]:
        return [Coefficients(self._formulas["utility"], design, sigma=5)]

    def _rule(self, design: Design, theta: Theta) -> Logit:
        return Logit(linear(design.terms["utility"], theta["utility"]), design.available)
