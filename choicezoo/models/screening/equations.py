"""What the samplers and the reports of a screening model need of its equations."""

from choicezoo.core.equations import Equations
from choicezoo.core.specification import Specification
from choicezoo.rules.screening import Screening


class ScreeningEquations(Equations):
    screening: Screening


def screening_of(model: Specification) -> Screening:
    assert isinstance(model.equations, ScreeningEquations)
    return model.equations.screening
