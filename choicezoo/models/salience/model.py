"""The choice-set model of Bronnenberg and Vanhonacker (1996)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations, utility_formula
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.formula import AgainstThreshold, Column, Formula, constant_for
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.models.base import ChoiceModel
from choicezoo.models.salience import ridge
from choicezoo.models.salience.reports import SalienceFit
from choicezoo.ops.base import Tensor
from choicezoo.ops.families import logit
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.scalars import Scalar
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import Products, Rule
from choicezoo.rules.choice import where_offered


class SalienceLogit(ChoiceModel[SalienceFit]):
    """A brand is in the set if its salience passes a threshold, and choice is a weighted logit.

    With the paper's equation numbers, brand i on one occasion has

        π_i = 1 / (1 + exp(θ − s_i)),  with the salience s_i = y_i'γ                (1)
        P_i = π_i exp(v_i) / Σ_j π_j exp(v_j),  with the utility v_i = x_i'β        (3)

    The posterior calls γ ``consideration``, θ ``threshold`` and β ``utility``. One segment is the
    paper's CSM, and more are its HCSM (4), with the sizes ψ in ``segment_share``.

    This is a logit with the offset log π. So its stages cannot share a term, and it cannot tell
    attention from utility: π is a weight that levels off, and draws no set.

    Parameters
    ----------
    consideration, utility
        The formulas of y and x.
    segments, shared
        As in :class:`MultinomialLogit`. ``shared`` may also name ``threshold``.
    heterogeneity, components, demographics, signs, order, money
        As in :class:`ConsiderationProbit`, for γ and β. All households have the same θ. Without
        segments, tastes vary by default. The paper's CSM is ``heterogeneity=None``.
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
        shared: str | Mapping[str, str] | None = None,
        heterogeneity: str | None = "auto",
        components: int = 1,
        demographics: str | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        formulas = {"consideration": consideration, "utility": utility}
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
        super().__init__(_SalienceLogit(), data, formulas, options, base, priors)


class _SalienceLogit(Equations):
    errors_within_sets = "gumbel"
    no_surplus = (
        "salience is a weight on a logit, so what is chosen is not the best utility of a set. Fit "
        "a `cz.ConsiderationLogit`."
    )
    no_full_consideration = (
        "salience is only a weight on a logit, which a term of `utility` could give as well. So "
        "one fit cannot say whether consideration is limited. Use `cz.null_check(fit)`, or fit a "
        "`cz.ConsiderationLogit`."
    )

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        source = sources["consideration"]
        salience = AgainstThreshold("consideration", source, panel, base, differences=False)
        source = sources["utility"]
        utility = utility_formula(source, panel, base)
        if (constant := Column((("alternative", text(base)),))) in utility.columns:
            # The base's constant is 0, so an intercept competes with the outside option.
            if constant_for("utility", source):
                utility = Formula("utility", source, panel, base, False, intercept=True)
                utility.added = ["Intercept"]
            else:
                utility.columns.remove(constant)
        return {"consideration": salience, "utility": utility}

    def warn_of_terms(self, terms: Mapping[str, Any], design: Design) -> None:
        ridge.warn_of_any(terms["consideration"], terms["utility"], design)

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        gamma = Coefficients(terms["consideration"], design, sigma=4)
        threshold = Scalar("threshold", Prior("Normal", mu=0, sigma=np.hypot(4, gamma.offset)))
        beta = Coefficients(terms["utility"], design, sigma=5)
        return [gamma, threshold, beta]

    def rule(self, design: Design, theta: Theta) -> "Salience":
        s = theta.linear("consideration", design)
        v = theta.linear("utility", design)
        return Salience(v, where_offered(s - theta["threshold"], design))


@dataclass(frozen=True, eq=False)
class Salience(Rule):
    """A logit in which each alternative is weighted by π. Arrays are (N, J)."""

    utility: Tensor  # v
    index: Tensor  # s − θ

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        if choice is not None:
            raise ValueError(
                "Equation 3 weighs the alternatives by π and draws no set, so a choice says "
                "nothing about one. Leave out `given_choice`."
            )
        return pt.sigmoid(self.index)  # (1)

    def log_inclusion(self) -> Tensor:
        """log π, in a form that stays exact at ±inf."""
        return pt.minimum(self.index, 0.0) + pt.log(0.5 + pt.tanh(abs(self.index) / 2) / 2)

    def rescaled_inclusion(self) -> Tensor:
        """Equation 5: each occasion's π over their largest, which leaves equation 3 as it is."""
        log_pi = self.log_inclusion()
        return pt.exp(log_pi - log_pi.max(axis=1)[:, None])

    def own_log_weights(self) -> Tensor:
        return self.utility + self.log_inclusion()

    def probabilities(self) -> Tensor:
        return pt.special.softmax(self.own_log_weights(), axis=-1)  # (3)

    def products(self) -> Products:
        return Products(logit.Salience, [self.utility, self.index])

    def chosen_and_in_set(self) -> Tensor:
        """π, times equation 3 for each alternative with its own π at 1."""
        chosen, pi = self.probabilities(), self.inclusion()
        return pi * chosen / pt.maximum(chosen + pi * (1 - chosen), 1e-300)
