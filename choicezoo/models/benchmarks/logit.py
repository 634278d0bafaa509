"""The multinomial logit."""

from collections.abc import Mapping
from typing import Any, ClassVar

from choicezoo.core.equations import Equations
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit.segmented import SegmentedFit
from choicezoo.models.base import ChoiceModel
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import Theta
from choicezoo.rules.choice import Logit
from choicezoo.rules.ranking import RankedLogit


class MultinomialLogit(ChoiceModel[SegmentedFit]):
    """One-stage logit: every available alternative is weighed.

    P(j is chosen) = exp(w_j'β) / Σ_k exp(w_k'β), and the posterior calls β ``utility``.

    It takes all of a task's answers. Ranks are successive logits, and the worst is a logit on −w'β
    among those left after the best. Under dual response, a logit among the products is followed by
    buying with the probability logistic(their log-sum).

    Parameters
    ----------
    utility
        The formula of w. With ``loyalty()`` this is the model of Guadagni and Little (1983).
    segments
        With 2 or more, the latent-class logit: each household is in one segment, which has its own
        β. Their sizes are ``segment_share``.
    shared
        A formula of the terms whose coefficients all segments, or all households, have in common.
        Decays always are.
    heterogeneity, components, demographics, signs, order, money
        As in :class:`MultinomialProbit`.
    base
        The alternative whose constant is 0. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        heterogeneity, ``"bayesm"`` gives the defaults of that R package.
    """

    _fit_class = SegmentedFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        segments: int = 1,
        shared: str | Mapping[str, str] | None = None,
        heterogeneity: str | None = None,
        components: int = 1,
        demographics: str | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {
            "segments": segments,
            "shared": shared,
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "signs": signs,
            "order": order,
            "money": money,
        }
        super().__init__(_Logit(), data, {"utility": utility}, options, base, priors)


class _Logit(Equations):
    named_priors: ClassVar = {"bayesm": named_priors.bayesm}
    takes_further_answers = True

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        return [Coefficients(terms["utility"], design, sigma=5)]

    def rule(self, design: Design, theta: Theta) -> Logit:
        utility = theta.linear("utility", design)
        if design.answers:
            return RankedLogit(utility, design.available, design.answers.turns.astype(float))
        return Logit(utility, design.available)
