"""A logit in which each household may ignore some attributes altogether."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.syntax import read_terms
from choicezoo.models.base import ChoiceModel
from choicezoo.models.non_attendance.reports import NonAttendanceFit
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.cutoff_use import Rate
from choicezoo.parameters.stage import Theta
from choicezoo.parameters.switches import IgnoringShare, Switches
from choicezoo.rules.choice import Logit
from choicezoo.rules.ignoring import Ignoring
from choicezoo.support.messages import quoted, unknown


class NonAttendanceLogit(ChoiceModel[NonAttendanceFit]):
    """Each household ignores attribute a with the probability u_a, on all its occasions.

        P(j) = exp(Σ_a (1 − z_ha) w_ja'β_ha) / Σ_k exp(Σ_a (1 − z_ha) w_ka'β_ha)
        z_ha ~ Bernoulli(u_a),  β_h ~ N(β̄, Σ)

    This is the model of Hess, Stathopoulos, Campbell, O'Neill and Caussade (2013). The posterior
    calls u ``ignoring_share``, z ``ignores_household``, and β̄ ``utility``. Tastes are those that a
    household has if it heeds an attribute.

    An ignored attribute looks like a weak taste. So tastes always vary, and the prior of each u
    gives much weight to nobody ignoring it.

    Parameters
    ----------
    utility
        The formula of w.
    ignorable
        Its terms that may be ignored, as a formula or a list. By default, all but the constants. A
        household that ignores ``price`` also ignores ``price:income`` and ``I(price**2)``.
    heterogeneity, components, demographics, shared, signs, order, money, base, priors
        As in :class:`MultinomialProbit`.
    """

    _fit_class = NonAttendanceFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        ignorable: str | Sequence[str] | None = None,
        heterogeneity: str = "tastes",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        options = {
            "ignorable": ignorable,
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        super().__init__(
            _NonAttendance(ignorable), data, {"utility": utility}, options, base, priors
        )
        if not self._specification.stages["utility"].by_household:
            raise ValueError(
                "NonAttendanceLogit needs tastes that vary, or it would take each weak taste for "
                "an ignored attribute. Pass heterogeneity='full' or 'diagonal', and share fewer."
            )


class _NonAttendance(Equations):
    errors_within_sets = "gumbel"
    has_sets = False

    def __init__(self, ignorable: Any) -> None:
        self._ignorable = ignorable

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        beta = Coefficients(terms["utility"], design, sigma=5)
        columns = _attributes(terms["utility"], self._ignorable)
        share = IgnoringShare(list(columns))
        self._switches = Switches(beta.stage, share, np.array(list(columns.values())))
        return [beta, Rate(share), share, self._switches]

    def rule(self, design: Design, theta: Theta) -> Ignoring:
        heeded = self._switches.applied(theta).linear("utility", design)
        ignored = pt.mean(theta[Switches.name], axis=1, keepdims=True)[design.household]
        return Ignoring(heeded, design.available, theta.linear("utility", design), ignored)

    def considering_all(self, design: Design, theta: Theta) -> Logit:
        return Logit(theta.linear("utility", design), design.available)

    def assumptions(
        self, terms: Mapping[str, Any], parameters: Mapping[str, Any]
    ) -> dict[str, str]:
        own = self._switches
        pairs = zip(own.labels, own.columns, strict=True)
        if alike := [label for label, columns in pairs if not own.stage.varies[columns].any()]:
            return {"same weight": f"that all who heed {quoted(alike)} weigh it alike (`shared`)"}
        return {}


def _attributes(formula: Formula, ignorable: Any) -> dict[str, np.ndarray]:
    """By term, the columns (K,) that read all that it reads."""
    reads = [formula.inputs(column) for column in formula.columns]
    inputs = {column.term: own for column, own in zip(formula.columns, reads, strict=True)}
    if ignorable is None:
        constants = {x.term for x in formula.columns if formula.is_constant(x) or not x.parts}
        terms: list[str] = []
        for term in sorted((x for x in inputs if x not in constants), key=lambda x: len(inputs[x])):
            terms += [] if any(inputs[other] <= inputs[term] for other in terms) else [term]
    else:
        terms = _named(ignorable, formula)
    if not terms:
        raise ValueError("`utility` has no attribute that could be ignored. Add one.")
    return {x: np.array([inputs[x] <= own for own in reads]) for x in inputs if x in terms}


def _named(ignorable: Any, formula: Formula) -> list[str]:
    sources = [ignorable] if isinstance(ignorable, str) else ignorable
    if not (isinstance(sources, list | tuple) and all(isinstance(x, str) for x in sources)):
        raise TypeError(
            f'`ignorable` must be terms of `utility`, such as "price + size", not {ignorable!r}.'
        )
    named = {k: term for each in sources for k, term in read_terms("ignorable", each).items()}
    known = {key: term for key, term in formula.terms.items() if term != "Intercept"}
    for key, term in named.items():
        if key not in known:
            raise unknown("term of `utility` in `ignorable`,", term, known.values())
    return [known[key] for key in named]
