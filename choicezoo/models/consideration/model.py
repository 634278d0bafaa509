"""The two-stage probit of van Nierop, Paap, Bronnenberg, Franses and Wedel (2000)."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pytensor.tensor.special import log_softmax

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.models.base import ChoiceModel
from choicezoo.models.consideration import inference
from choicezoo.models.consideration.reports import ConsiderationFit
from choicezoo.models.consideration.stages import AttentionOnly, TwoStages
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.ops.probit.set_draws import weighted_sets
from choicezoo.ops.rows import take_rows
from choicezoo.parameters.base import Correlation, Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import certain
from choicezoo.rules.choice import PlainProbit, Probit, ProbitOverListedSets, where_offered
from choicezoo.rules.sets import ProbitSets, SetsAndChoices
from choicezoo.support.messages import check_flag


class ConsiderationProbit(ChoiceModel[ConsiderationFit]):
    """A multivariate probit decides what is considered, and a multinomial probit what is chosen.

    With the paper's equation numbers, alternative j on one occasion has

        C*_j = X_j'α + ε_j,  ε ~ N(0, Σ);  j is in the set C if C*_j > 0            (2, 4)
        U_j  = W_j'β + η_j,  η ~ N(0, Ω);  the choice D maximizes U_j over C        (5–7)
        Pr[D] = Σ_C Pr[C] Pr[D | C] / (1 − Pr[C is empty])                          (9)

    The posterior calls α ``consideration``, β ``utility``, Σ ``consideration_corr``, and the
    square roots of Ω's diagonal ``error_sd``. Where the data state a set, it replaces the sum.

    By default tastes vary by household, and W has the terms of X too, so that the model can also
    say that all is considered. The paper's is ``heterogeneity=None, attention_only=True``.

    Parameters
    ----------
    consideration, utility
        The formulas of X and W.
    attention_only
        The terms of ``consideration`` that are assumed not to change utility. Each other one is
        added to ``utility``, where that can identify it, and ``consideration`` gets a constant if
        it has none. ``True`` adds neither, so both formulas are as written.
    correlated
        Whether to estimate Σ, a correlation matrix. Otherwise it is I.
    heteroskedastic
        Whether to estimate Ω, a diagonal matrix. Otherwise it is I.
    sets
        ``"integrated"`` sums over the sets. ``"sampled"`` draws them, as the posterior variable
        ``consideration_set``, which mixes more slowly. ``"auto"`` samples only where the sum would
        cost too much: for correlated consideration of more than a few alternatives.
    heterogeneity, components, demographics, shared, signs, order, money
        As in :class:`MultinomialProbit`. ``"tastes"`` lets β vary, and shares α. ``"auto"`` is
        that, unless hardly any household has two occasions. ``"diagonal"`` and ``"full"`` let both
        vary, and so does ``"by_stage"``, with correlations within each stage only.
    base
        The alternative whose utility constant is 0 and whose ω is 1. The first by default.
    priors
        A :class:`Prior` by posterior variable, or for each a dict of them by term.
    """

    _fit_class = ConsiderationFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        consideration: str,
        utility: str,
        attention_only: AttentionOnly = None,
        correlated: bool = False,
        heteroskedastic: bool = False,
        sets: str = "auto",
        heterogeneity: str | None = "auto",
        components: int = 1,
        demographics: str | None = None,
        shared: str | Mapping[str, str] | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        formulas = {"consideration": consideration, "utility": utility}
        options = {
            "attention_only": attention_only or None,
            "correlated": check_flag("correlated", correlated),
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "shared": shared,
            "signs": signs,
            "order": order,
            "money": money,
        }
        equations = TwoProbits(correlated, heteroskedastic, attention_only=attention_only)
        super().__init__(equations, data, formulas, options, base, priors)
        inference.decide(self._specification, equations, sets)


@dataclass(frozen=True)
class TwoProbits(TwoStages):
    correlated: bool
    heteroskedastic: bool
    #: Whether the sets are variables of the graph, and whether they are too many to list.
    draws_sets: bool = False
    is_simulated: bool = False

    errors_within_sets = "normal"
    why_no_products = "consideration is correlated"

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        alpha = Coefficients(terms["consideration"], design, sigma=2, set_error_sd=1)
        scale = {"is_scaled": self.heteroskedastic, "learns_scale": not design.stated.any()}
        beta = Coefficients(terms["utility"], design, sigma=5, **scale)
        sigma = Correlation("consideration_corr", design) if self.correlated else None
        omega = ErrorScales(design, base) if self.heteroskedastic else None
        return [each for each in (alpha, beta, sigma, omega) if each]

    def sets(self, design: Design, theta: Theta, rows: Any = slice(None)) -> ProbitSets:
        """Stage 1: X'α (2), and the Cholesky factor of Σ (4)."""
        index = where_offered(theta.linear("consideration", design, rows), design, rows)
        return ProbitSets(index, theta.get("consideration_corr"))

    def utilities(self, design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
        """Stage 2: W'β (5), and the roots ω of Ω's diagonal (6)."""
        omega = theta.get("error_sd", np.ones(len(design.alternatives)))
        return theta.linear("utility", design), omega

    def given_sets(self, design: Design, theta: Theta, sets: Tensor) -> Probit:
        """Pr[D | C]: equations 7 and 8."""
        utility, omega = self.utilities(design, theta)
        return Probit(utility, certain(sets), omega)

    def rule(self, design: Design, theta: Theta) -> Probit | ProbitOverListedSets:
        """Equation 9: the sum over sets."""
        utility, omega = self.utilities(design, theta)
        if not self.correlated:  # it has a closed form
            return Probit(utility, self.sets(design, theta).index, omega)
        if self.is_simulated:  # weigh a sample of the sets
            stage = self.sets(design, theta)
            sample, log_odds = weighted_sets.all_outputs(stage.index, stage.chol, theta["seed"])
            return ProbitOverListedSets(utility, sample, log_softmax(log_odds, axis=-1), omega)

        N, J = design.available.shape
        nonempty = np.array(list(itertools.product([False, True], repeat=J)))[1:]
        sets = np.broadcast_to(nonempty, (N, *nonempty.shape))
        distinct, copy_of = design.distinct(
            ["consideration"], theta.owners("consideration", design)
        )
        stage = self.sets(design, theta, distinct)
        log_p = log_orthant(stage.index, stage.chol, sets[distinct])  # (3)
        log_p = log_softmax(log_p, axis=-1)  # given that the set is not empty
        return ProbitOverListedSets(utility, sets, take_rows(log_p, copy_of), omega)

    def considering_all(self, design: Design, theta: Theta) -> Probit | PlainProbit:
        if self.heteroskedastic:
            return self.given_sets(design, theta, design.available)
        return PlainProbit(theta.linear("utility", design), design.available)

    def is_race(self, design: Design) -> bool:
        return not self.correlated

    def observed(self, design: Design, theta: Theta) -> SetsAndChoices:
        """Where a set is stated, the sum of equation 9 has that one term."""
        given_sets = partial(self.given_sets, design, theta)
        summed = partial(self.rule, design, theta)
        return SetsAndChoices(design, self.sets(design, theta), given_sets, summed, self.draws_sets)

    def simulate(
        self, design: Design, theta: Theta, rng: np.random.Generator, as_forecast: bool
    ) -> dict[str, np.ndarray]:
        return self.observed(design, theta).simulate(rng)
