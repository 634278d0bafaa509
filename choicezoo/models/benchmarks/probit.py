"""The multinomial probit, with independent errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from choicezoo.core.equations import Equations
from choicezoo.core.plan import Plan, Schedule
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit.fit import Fit
from choicezoo.models.base import ChoiceModel
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import certain
from choicezoo.rules.choice import PlainProbit, Probit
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
        ``"diagonal"`` leaves out the correlations. ``"tastes"`` is ``"full"`` for ``utility``, with
        any other stage shared, and ``"diagonal"`` among more than 15 constants.
    components
        With 2 or more, the population is a mixture of so many normals, whose sizes are
        ``component_share``. ``utility`` and ``utility_sd`` stay the whole population's.
    demographics
        A formula of household columns, on which the mean of β_h depends.
    shared
        A formula of the terms that have one coefficient for all households. A term that is in two
        stages is shared in both, unless a dict names the stage: ``{"utility": "price"}``.
    signs
        The known sign of some coefficients of ``utility``, as in ``{"price": -1}``, or a dict of
        those by stage. Under heterogeneity such a coefficient is log-normal. Its priors,
        ``household_cov`` and Δ are for its logarithm, and all else is in its own units.
    order
        Attributes whose part-worths rise along their levels for every household, or with −1 fall:
        ``{"size": 1}``. Each step between two levels is a softplus of a normal, so it is positive.
    money
        The column of prices, to estimate willingness to pay directly. Utility is then
        λ (w'x − price), and w and log λ are normal in a population. ``utility`` holds w, and −λ for
        the price.
    base
        The alternative whose constant is 0 and whose ω is 1. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        heterogeneity, ``"paper"`` gives those of Gilbride and Allenby (2004).
    """

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        heteroskedastic: bool = False,
        heterogeneity: str | None = None,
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
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        super().__init__(
            _Probit(heteroskedastic), data, {"utility": utility}, options, base, priors
        )
        self._specification.plan = Plan(schedule=Schedule(leapfrogs=2))  # each gradient is costly


@dataclass(frozen=True)
class _Probit(Equations):
    heteroskedastic: bool
    named_priors: ClassVar = {"paper": named_priors.gilbride_allenby}

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        beta = Coefficients(terms["utility"], design, sigma=5, is_scaled=self.heteroskedastic)
        return [beta, ErrorScales(design, base)] if self.heteroskedastic else [beta]

    def rule(self, design: Design, theta: Theta) -> Probit | PlainProbit:
        utility = theta.linear("utility", design)
        if self.heteroskedastic:
            return Probit(utility, certain(design.available), theta["error_sd"])
        return PlainProbit(utility, design.available)

    def is_race(self, design: Design) -> bool:
        return True
