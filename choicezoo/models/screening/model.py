"""The probit with screening rules of Gilbride and Allenby (2004)."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.panel import Panel
from choicezoo.data.screens import AtLeast, AtMost, Cutoff, Levels, Screens
from choicezoo.models.base import ChoiceModel
from choicezoo.models.screening import inference
from choicezoo.models.screening.equations import ScreeningEquations
from choicezoo.models.screening.reports import ScreeningFit
from choicezoo.parameters import cutoffs, named_priors
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import Theta
from choicezoo.rules.choice import PlainProbit, WithinSet
from choicezoo.rules.screening import Screening
from choicezoo.support.messages import quoted, unknown

_RULES = ("conjunctive", "disjunctive", "compensatory", "mixed")


class ScreeningProbit(ChoiceModel[ScreeningFit]):
    """Each household screens the alternatives with its own cutoffs, and chooses among the rest.

    With the paper's equation numbers, household h chooses the j with the largest

        z_j = V_j + ε_j,  V_j = x_j'β_h,  ε_j ~ N(0, 1),  β_h ~ N(β̄, Σ)            (15, 16)

    among the outside option and the alternatives that pass its rule:

        compensatory  V_j ≥ γ_h                                                     (17)
        conjunctive   x_jm ≥ γ_hm for every screen m                                (19)
        disjunctive   x_jm ≥ γ_hm for some screen m                                 (22)
        mixed         conjunctive for a share φ of households, else disjunctive     (23)

    A cutoff γ is normal (18, 20), or lies on a grid with shares θ (21). If there is no outside
    option and nothing passes, the household chooses among all that is available.

    The posterior calls β̄ ``utility``, β_h ``utility_household``, Σ ``household_cov``, γ_h
    ``cutoff_household``, θ ``cutoff_share``, a normal cutoff's population ``cutoff_mean`` and
    ``cutoff_sd``, and φ ``conjunctive_share``.

    Parameters
    ----------
    utility
        The formula of x.
    screen
        A list of :class:`AtLeast`, :class:`AtMost` and :class:`Levels`. The compensatory rule takes
        none.
    heterogeneity, components, demographics, shared, signs, order, money
        As in :class:`MultinomialProbit`. Cutoffs differ by household in any case.
    base
        The alternative whose constant is 0, in data without an outside option.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by label.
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
        equations = Screened(rule, screen, PlainProbit)
        super().__init__(equations, data, {"utility": utility}, options, base, priors)
        self._specification.plan = inference.plan(rule)


class WhoPasses(Screening):
    """The one statement of the screening rules."""

    def attributes(self, design: Design, utility: Any) -> Any:
        if self.rules == ["compensatory"]:
            return utility[None]  # V, in (17)
        return np.moveaxis(design.terms["screen"], 2, 0).copy()  # x_m, in (19) and (22)

    def passes(self, values: Any, cutoff: Any) -> Any:
        return cutoff <= values

    def join(self, rule: str, first: Any, second: Any) -> Any:
        if rule == "disjunctive":
            return first | second  # (22)
        return first & second  # (19)

    def follow(self, is_first: Any, first: Any, second: Any) -> Any:
        return is_first & first | ~is_first & second  # (23)


class Screened(ScreeningEquations):
    """``choice`` is the rule of choosing among those that pass."""

    named_priors: ClassVar = {"paper": named_priors.gilbride_allenby}

    def __init__(self, rule: str, screen: Any, choice: type[WithinSet]) -> None:
        if rule not in _RULES:
            raise unknown("rule", rule, _RULES)
        if rule == "compensatory" and screen:
            raise ValueError("The compensatory rule screens on utility itself. Leave out `screen`.")
        self._rules = ["conjunctive", "disjunctive"] if rule == "mixed" else [rule]
        self._screen = screen
        self._choice = choice
        self.errors_within_sets = "normal" if choice is PlainProbit else "gumbel"
        if rule == "compensatory":
            self.unsplit = "under the compensatory rule, one utility both screens and chooses."

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        terms = super().terms(sources, panel, base)
        if self._rules == ["compensatory"]:
            own = [Cutoff("utility", "utility", "compensatory", "utility")]
        else:
            terms["screen"] = screens = Screens(self._screen, self._rules, panel)
            own = screens.cutoffs
        self.screening = WhoPasses(own, self._choice)
        return terms

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        beta = Coefficients(terms["utility"], design, sigma=5)  # (16)
        return [beta, *cutoffs.list_parameters(self.screening.cutoffs, design)]  # (18, 20, 21)

    def rule(self, design: Design, theta: Theta) -> WithinSet:
        v = theta.linear("utility", design)  # (15)
        gamma = pt.as_tensor(theta["cutoff_household"])
        return self.screening.choice_rule(design, v, gamma, theta.get("conjunctive_household"))

    def considering_all(self, design: Design, theta: Theta) -> WithinSet:
        return self._choice(theta.linear("utility", design), design.available)

    def assumptions(
        self, terms: Mapping[str, Any], parameters: Mapping[str, Any]
    ) -> dict[str, str]:
        found = {}
        formula, varies = terms["utility"], parameters["utility"].stage.varies
        tastes = {x for k in np.flatnonzero(varies) for x in formula.reads(formula.columns[k])}
        if (
            tastes
            and "screen" in terms
            and (screened := sorted(terms["screen"].variables - tastes))
        ):
            found["same tastes"] = (
                f"that households do not differ in their taste for {quoted(screened)}"
            )
        optional = parameters["cutoff_use"].labels if "cutoff_use" in parameters else ()
        conjunctive = [x.label for x in self.screening.cutoffs if x.rule == "conjunctive"]
        if certain := [label for label in conjunctive if label not in optional]:
            found["the prior"] = f"a prior that cannot say that nobody screens on {quoted(certain)}"
        return found

    def is_race(self, design: Design) -> bool:
        """If the set can be empty, one alternative that fails may let all the others in."""
        return self.screening.keeps_some(design)
