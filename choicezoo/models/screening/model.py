"""The probit with screening rules of Gilbride and Allenby (2004)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.plan import Built, Schedule
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.screens import AtLeast, AtMost, Cutoff, Levels, Screens
from choicezoo.models.base import ChoiceModel
from choicezoo.models.screening import cutoff_sums
from choicezoo.models.screening.reports import ScreeningFit
from choicezoo.ops.base import Tensor
from choicezoo.ops.compensatory import log_compensatory
from choicezoo.parameters import cutoffs, named_priors
from choicezoo.parameters.base import Coefficients, Parameter, Theta
from choicezoo.parameters.stage import linear
from choicezoo.rules.choice import PlainProbit, screened
from choicezoo.samplers.base import Step
from choicezoo.samplers.cutoffs.gibbs import NORMAL, VALUE, CutoffGibbs
from choicezoo.samplers.cutoffs.lenient import LenientGibbs
from choicezoo.samplers.households.hierarchy import Likelihood
from choicezoo.support.messages import unknown

_RULES = ("conjunctive", "disjunctive", "compensatory", "mixed")
_SCHEDULES = {
    "conjunctive": Schedule(),
    "disjunctive": Schedule(rounds=2, sweeps=3, scans=2),
    "compensatory": Schedule(rounds=1, sweeps=6),
    "mixed": Schedule(rounds=1, sweeps=7, scans=2),
}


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
    heterogeneity, demographics
        As in :class:`MultinomialProbit`. Cutoffs differ by household in any case.
    base
        The alternative whose constant is 0, in data without an outside option.
    priors
        ``"paper"``, or a :class:`Prior` by posterior variable, or for each a dict of them by label.
    """

    _fit_class = ScreeningFit
    _named_priors: ClassVar = {"paper": named_priors.gilbride_allenby}

    def __init__(
        self,
        data: ChoiceData,
        *,
        utility: str,
        rule: str = "conjunctive",
        screen: Sequence[AtLeast | AtMost | Levels] | None = None,
        heterogeneity: str | None = "full",
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None:
        if rule not in _RULES:
            raise unknown("rule", rule, _RULES)
        if rule == "compensatory" and screen:
            raise ValueError("The compensatory rule screens on utility itself. Leave out `screen`.")
        self._screen = screen
        self._schedule = _SCHEDULES[rule]
        options = {"rule": rule, "heterogeneity": heterogeneity, "demographics": demographics}
        super().__init__(data, {"utility": utility}, options, base, priors)

    def _more_terms(self, data: ChoiceData) -> dict[str, Terms]:
        rule = self._options["rule"]
        if rule == "compensatory":
            self._cutoffs = [Cutoff("utility", "utility", rule, "utility")]
            return {}
        screens = Screens(self._screen, _RULES[:2] if rule == "mixed" else [rule], data)
        self._cutoffs = screens.cutoffs
        return {"screen": screens}

    def _list_parameters(self, design: Design) -> list[Parameter]:
        utility = Coefficients(self._formulas["utility"], design, sigma=5)
        return [utility, *cutoffs.list_parameters(self._cutoffs, design)]

    def _passes(self, design: Design, theta: Theta) -> Tensor:
        """(M, N, J): whether each alternative passes each of its household's cutoffs."""
        # Signs turn an upper bound on x into a lower bound on −x.
        signs = np.array([each.sign for each in self._cutoffs], float)
        gamma = (signs * pt.as_tensor(theta["cutoff_household"]))[design.household].T[:, :, None]
        if self._options["rule"] == "compensatory":
            return linear("utility", design, theta)[None] >= gamma
        return pt.ge(np.moveaxis(design.terms["screen"], 2, 0).copy(), gamma)

    def _rule(self, design: Design, theta: Theta) -> PlainProbit:
        passes = self._passes(design, theta)
        rule = self._options["rule"]
        if rule == "mixed":  # the conjunctive rule's cutoffs come first
            M = len(self._cutoffs) // 2
            is_conjunctive = pt.as_tensor(theta["conjunctive_household"])[design.household, None]
            passed = pt.where(is_conjunctive, passes[:M].all(axis=0), passes[M:].any(axis=0))
        else:
            passed = passes.any(axis=0) if rule == "disjunctive" else passes.all(axis=0)

        members = screened(passed, design.available, design)
        return PlainProbit(linear("utility", design, theta), members)

    def _left_out(self, posterior: xr.Dataset) -> Iterator[np.ndarray] | None:
        return cutoff_sums.left_out(self, self._cutoffs, posterior)

    def _more_steps(self, built: Built, population: bool) -> list[Step]:
        graph, design, theta = built
        utility = linear("utility", design, theta)
        steps: list[Step] = [CutoffGibbs(graph, design, self._cutoffs, utility, population)]
        if population and any(c.rule == "disjunctive" and c.grid for c in self._cutoffs):
            steps.append(LenientGibbs(graph, design, self._cutoffs))
        return steps

    def _likelihood(self, built: Built) -> Likelihood:
        if self._options["rule"] != "compensatory":
            return super()._likelihood(built)
        graph, design, theta = built
        utility, mean, sd = graph.replace_rvs_by_values(
            [linear("utility", design, theta), theta["cutoff_mean"], theta["cutoff_sd"]]
        )
        status = design.available * (1 + design.is_outside)
        choice = graph["choice"]
        term = log_compensatory(
            utility, mean[0], sd[0], status, graph.rvs_to_values[choice], design.household
        )
        normal = tuple(rv.name for rv in graph.free_RVs if rv.name in NORMAL)
        return Likelihood([term], [np.arange(len(design.households))], {"choice", VALUE}, normal)
