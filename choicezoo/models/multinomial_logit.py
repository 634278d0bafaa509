"""The multinomial logit."""

from collections.abc import Mapping
from typing import Any, ClassVar

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit import Fit
from choicezoo.models import named_priors
from choicezoo.models.base import ChoiceModel
from choicezoo.models.parameters import Coefficients, Parameter, Theta
from choicezoo.models.rules import Logit, linear


class MultinomialLogit(ChoiceModel[Fit]):
    """One-stage logit: every available alternative is weighed.

    P(j is chosen) = exp(w_j'β) / Σ_k exp(w_k'β), and the posterior calls β ``utility``.

    Parameters
    ----------
    utility
        The formula of w.
    heterogeneity, demographics
        As in :class:`MultinomialProbit`.
    base
        The alternative whose constant is 0. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        heterogeneity, ``"bayesm"`` gives the defaults of that R package.
    """

    _named_priors: ClassVar = {"bayesm": named_priors.bayesm}

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        heterogeneity: str | None = None,
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {"heterogeneity": heterogeneity, "demographics": demographics}
        super().__init__(data, {"utility": utility}, options, base, priors)

    def _list_parameters(self, design: Design) -> list[Parameter]:
        return [Coefficients(self._formulas["utility"], design, sigma=5)]

    def _rule(self, design: Design, theta: Theta) -> Logit:
        return Logit(linear("utility", design, theta), design.available)
