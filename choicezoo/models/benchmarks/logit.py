"""The multinomial logit."""

from collections.abc import Mapping
from typing import Any, ClassVar

from choicezoo.core.segments import SegmentedModel
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.fit.segmented import SegmentedFit
from choicezoo.parameters import named_priors
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.stage import linear
from choicezoo.rules.choice import Logit


class MultinomialLogit(SegmentedModel[SegmentedFit]):
    """One-stage logit: every available alternative is weighed.

    P(j is chosen) = exp(w_j'β) / Σ_k exp(w_k'β), and the posterior calls β ``utility``.

    Parameters
    ----------
    utility
        The formula of w. With ``loyalty()`` this is the model of Guadagni and Little (1983).
    segments
        With 2 or more, the latent-class logit: each household is in one segment, which has its own
        β. Their sizes are ``segment_share``.
    shared
        A formula of the terms whose coefficients all segments have in common. Decays always are.
    heterogeneity, demographics
        As in :class:`MultinomialProbit`.
    base
        The alternative whose constant is 0. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term. With
        heterogeneity, ``"bayesm"`` gives the defaults of that R package.
    """

    _fit_class = SegmentedFit
    _named_priors: ClassVar = {"bayesm": named_priors.bayesm}

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        segments: int = 1,
        shared: str | None = None,
        heterogeneity: str | None = None,
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        options = {
            "segments": segments,
            "shared": shared,
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, {"utility": utility}, options, base, priors)

    def _list_parameters(self, design: Design) -> list[Parameter]:
        return [Coefficients(self._formulas["utility"], design, sigma=5)]

    def _rule_within(self, design: Design, theta: Theta) -> Logit:
        return Logit(linear("utility", design, theta), design.available)
