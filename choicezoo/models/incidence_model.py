"""What the models with an incidence stage share."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.incidence import Incidence
from choicezoo.fit.fit import Fit
from choicezoo.models.base import ChoiceModel
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Theta
from choicezoo.parameters.stage import linear

_DECLARE = (
    "Declare it when you read the data, as in `ChoiceData.from_long(..., outside='none')`. A visit "
    "on which no row is chosen then counts as no purchase."
)


class IncidenceModel(ChoiceModel[Fit]):
    """A model in which the stage ``incidence`` takes the place of the outside option's utility."""

    def _read_formulas(self, sources: Mapping[str, str], data: ChoiceData) -> dict[str, Formula]:
        name = type(self).__name__
        panel = self.data._panel
        if data.outside is None:
            raise ValueError(
                f"{name} needs a no-purchase option, and these data have none. {_DECLARE}"
            )
        if len(panel.inside) < 2:
            raise ValueError(
                f"{name} needs two or more brands. For one, use MultinomialProbit or "
                "MultinomialLogit."
            )
        is_bought = panel.choice[self.data._scored] < len(panel.inside)
        if self.data._has_choices and is_bought.all():
            raise ValueError(
                f"The no-purchase option '{data.outside}' is never chosen, so {name} cannot tell "
                f"when households buy. Add the visits without a purchase, or check the label. "
                f"{_DECLARE}"
            )
        if not is_bought.any():
            raise ValueError(
                f"No brand is ever bought, so {name} cannot tell which is chosen. Check `choice=`."
            )
        return {
            "incidence": Incidence(sources["incidence"], data),
            "utility": Formula("utility", sources["utility"], data, self.base, differences=True),
        }

    def _brands(self, design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
        """Each brand's mean utility, and whether it is available: (N, J) each."""
        terms = {"utility": np.ascontiguousarray(design.terms["utility"][:, :-1])}
        utility = linear("utility", design.with_terms(terms), theta)
        available = design.available[:, :-1]
        return pt.specify_shape(utility, available.shape), pt.as_tensor(available)
