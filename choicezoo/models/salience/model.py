"""The choice-set model of Bronnenberg and Vanhonacker (1996)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.segments import SegmentedModel
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import AgainstThreshold, Column, Formula
from choicezoo.data.labels import text
from choicezoo.models.salience.reports import SalienceFit
from choicezoo.ops.base import Tensor
from choicezoo.ops.logit import log_salience_logit
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.scalars import Scalar
from choicezoo.parameters.stage import linear
from choicezoo.rules.choice import certain
from choicezoo.support.messages import warn


class Salience(NamedTuple):
    """A logit in which each alternative is weighted by π = logistic(index). Arrays are (N, J)."""

    utility: Tensor
    index: Tensor

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_salience_logit(*self, choice)

    def probabilities(self) -> Tensor:
        return pt.special.softmax(self.utility + self.log_inclusion(), axis=-1)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.sigmoid(self.index)

    def chosen_if_in_set(self) -> Tensor:
        """Equation 3 for each alternative, with its own π at 1."""
        chosen = self.probabilities()
        return chosen / pt.maximum(chosen + self.inclusion() * (1 - chosen), 1e-300)

    def log_inclusion(self) -> Tensor:
        return pt.minimum(self.index, 0.0) + pt.log(0.5 + pt.tanh(abs(self.index) / 2) / 2)


class SalienceLogit(SegmentedModel[SalienceFit]):
    """A brand is in the set if its salience passes a threshold, and choice is a weighted logit.

    With the paper's equation numbers, alternative j on one occasion has

        π_j  = 1 / (1 + exp(θ − y_j'γ))                                             (1)
        P(j) = π_j exp(w_j'β) / Σ_k π_k exp(w_k'β)                                  (3)

    The posterior calls γ ``consideration``, θ ``threshold`` and β ``utility``. One segment is the
    paper's CSM, and more are its HCSM (4), with the sizes ψ in ``segment_share``.

    Parameters
    ----------
    consideration, utility
        The formulas of y and w.
    segments, shared
        As in :class:`MultinomialLogit`. ``shared`` may also name ``threshold``.
    heterogeneity, demographics
        As in :class:`ConsiderationProbit`, for γ and β. All households have the same θ.
    base
        The alternative whose constants are 0, in both stages. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _fit_class = SalienceFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        consideration: str,
        utility: str,
        segments: int = 1,
        shared: str | None = None,
        heterogeneity: str | None = None,
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        formulas = {"consideration": consideration, "utility": utility}
        options = {
            "segments": segments,
            "shared": shared,
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, formulas, options, base, priors)

    def _read_formulas(self, sources: Mapping[str, str], data: ChoiceData) -> dict[str, Formula]:
        salience = AgainstThreshold(
            "consideration", sources["consideration"], data, self.base, differences=False
        )
        utility = super()._read_formulas({"utility": sources["utility"]}, data)["utility"]
        if (constant := Column((("alternative", text(self.base)),))) in utility.columns:
            utility.columns.remove(constant)
            warn(
                f"The utility constant of the base, '{self.base}', is 0, which is also the outside "
                "option's. To let the two differ, start `utility` with `1 +`."
            )
        return {"consideration": salience, "utility": utility}

    def _list_parameters(self, design: Design) -> list[Parameter]:
        salience = Coefficients(self._formulas["consideration"], design, sigma=4)
        threshold = Prior("Normal", mu=0, sigma=np.hypot(4, salience.offset))
        utility = Coefficients(self._formulas["utility"], design, sigma=5)
        return [salience, Scalar("threshold", threshold), utility]

    def _rule_within(self, design: Design, theta: Theta) -> Salience:
        index = linear("consideration", design, theta) - theta["threshold"]
        if not (screened := design.available & ~design.is_outside).all():
            index = pt.where(screened, index, certain(design.available))
        return Salience(linear("utility", design, theta), index)
