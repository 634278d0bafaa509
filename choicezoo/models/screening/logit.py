"""Gilbride and Allenby's (2004) screening rules, with a logit among what passes."""

from collections.abc import Mapping, Sequence
from typing import Any

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.screens import AtLeast, AtMost, Levels
from choicezoo.models.base import ChoiceModel
from choicezoo.models.screening import inference
from choicezoo.models.screening.model import Screened
from choicezoo.models.screening.reports import ScreeningFit
from choicezoo.rules.choice import Logit


class ScreeningLogit(ChoiceModel[ScreeningFit]):
    """Each household screens with its own cutoffs, and a logit chooses among what passes.

    With C the outside option and the alternatives that pass the household's rule,

        P(j) = exp(V_j) / Σ_{k in C} exp(V_k),  V_j = x_j'β_h,  for j in C

    Its rules, parameters, priors and reports are those of :class:`ScreeningProbit`.
    """

    _fit_class = ScreeningFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        rule: str = "conjunctive",
        screen: Sequence[AtLeast | AtMost | Levels] | None = None,
        heterogeneity: str | None = "full",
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
            "rule": rule,
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        equations = Screened(rule, screen, Logit)
        super().__init__(equations, data, {"utility": utility}, options, base, priors)
        self._specification.plan = inference.plan(rule)
