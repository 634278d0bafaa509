"""The multinomial probit, with independent errors."""

from collections.abc import Mapping
from typing import Any, ClassVar

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit.fit import Fit
from choicezoo.models.base import ChoiceModel
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import linear
from choicezoo.rules.choice import PlainProbit, Probit, certain
from choicezoo.support.messages import check_flag


class MultinomialProbit(ChoiceModel[Fit]):
    """One-stage probit: every available alternative is weighed.

    The choice maximizes U_j = w_j'β + ω_j η_j, with independent standard normal η. The posterior
    calls β ``utility`` and ω ``error_sd``.

    Parameters
    ----------
    utility
        The formula of w.
    heteroskedastic
        Whether to estimate ω. Otherwise every ω_j is 1.
    heterogeneity
        ``None`` pools the households. ``"full"`` gives each its own normal β_h, the posterior's
        ``utility_household``, with mean ``utility`` and covariance ``household_cov``.
        ``"diagonal"`` leaves out the correlations.
    demographics
        A formula of household columns, on which the mean of β_h depends.
    base
        The alternative whose constant is 0 and whose ω is 1. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        heterogeneity, ``"paper"`` gives those of Gilbride and Allenby (2004).
    """

    _named_priors: ClassVar = {"paper": named_priors.gilbride_allenby}

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        heteroskedastic: bool = False,
        heterogeneity: str | None = None,
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, {"utility": utility}, options, base, priors)

    def _list_parameters(self, design: Design) -> list[Parameter]:
        parameters: list[Parameter] = [Coefficients(self._formulas["utility"], design, sigma=5)]
        if self._options["heteroskedastic"]:
            parameters.append(ErrorScales(design, self.base))
        return parameters

    def _rule(self, design: Design, theta: Theta) -> Probit | PlainProbit:
        utility = linear("utility", design, theta)
        if "error_sd" not in theta:
            return PlainProbit(utility, design.available)
        return Probit.independent(utility, theta["error_sd"], certain(design.available))
