"""The two-stage probit of van Nierop, Paap, Bronnenberg, Franses and Wedel (2000)."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.core import plan as sampling
from choicezoo.core import simulation
from choicezoo.core.plan import Built
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.models.base import ChoiceModel
from choicezoo.models.consideration import inference as consideration_plan
from choicezoo.models.consideration.reports import ConsiderationFit
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.ops.probit.set_draws import draw_sets, weighted_sets
from choicezoo.ops.probit.sets import log_set_probability
from choicezoo.ops.rows import take_rows
from choicezoo.parameters.base import Coefficients, Correlation, Parameter, Theta
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.stage import linear
from choicezoo.rules.choice import EqualProbit, Probit, certain
from choicezoo.rules.distributions import consideration_set, observe_choice
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.samplers.sets.gibbs import ConsiderationSetGibbs
from choicezoo.support.graphs import evaluate
from choicezoo.support.messages import check_flag, warn

_MANY_CONSTANTS = 30


class ConsiderationProbit(ChoiceModel[ConsiderationFit]):
    """A multivariate probit decides what is considered, and a multinomial probit what is chosen.

    With the paper's equation numbers, alternative j on one occasion has

        C*_j = x_j'α + ε_j,  ε ~ N(0, Σ);  j is in the set C if C*_j > 0            (2, 4)
        U_j  = w_j'β + η_j,  η ~ N(0, Ω);  the choice d maximizes U_j over C        (5–7)
        P(d) = Σ_C P(C) P(d | C) / (1 − P(C is empty))                              (9)

    The posterior calls α ``consideration``, β ``utility``, Σ ``consideration_corr``, and the
    square roots of Ω's diagonal ``error_sd``. Where the data state a set, it replaces the sum.

    Parameters
    ----------
    consideration, utility
        The formulas of x and w.
    correlated
        Whether to estimate Σ, a correlation matrix. Otherwise it is I.
    heteroskedastic
        Whether to estimate Ω, a diagonal matrix. Otherwise it is I.
    sets
        ``"integrated"`` sums over the sets. ``"sampled"`` draws them, as the posterior variable
        ``consideration_set``, which mixes more slowly. ``"auto"`` samples only where the sum would
        cost too much: for correlated consideration of more than a few alternatives.
    heterogeneity, demographics
        As in :class:`MultinomialProbit`, for α and β together. ``"by_stage"`` correlates a
        household's coefficients within each stage only. This goes beyond the paper: it separates
        lasting taste from the effect of ``previous()``.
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
        correlated: bool = False,
        heteroskedastic: bool = False,
        sets: str = "auto",
        heterogeneity: str | None = None,
        demographics: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        formulas = {"consideration": consideration, "utility": utility}
        options = {
            "correlated": check_flag("correlated", correlated),
            "heteroskedastic": check_flag("heteroskedastic", heteroskedastic),
            "heterogeneity": heterogeneity,
            "demographics": demographics,
        }
        super().__init__(data, formulas, options, base, priors)
        plan = consideration_plan.choose(
            self._design, correlated, sets, pooled=heterogeneity is None
        )
        self._options["sets"], self._is_simulated, self._prediction_draws = plan

    def _list_parameters(self, design: Design) -> list[Parameter]:
        parameters: list[Parameter] = [
            Coefficients(self._formulas["consideration"], design, sigma=2),
            Coefficients(self._formulas["utility"], design, sigma=5),
        ]
        if self._options["correlated"]:
            parameters.append(Correlation("consideration_corr", design))
        if self._options["heteroskedastic"]:
            parameters.append(ErrorScales(design, self.base))
        return parameters

    def _warn_before_sampling(self) -> None:
        super()._warn_before_sampling()
        utility = cast(Coefficients, self._parameters["utility"])
        count = utility.count_default("alternative")
        if count >= _MANY_CONSTANTS and not self._design.stated.any():
            warn(
                f"{count} utility constants have the wide default prior. Together they can pull "
                "the fit far toward larger utility coefficients and smaller sets, though the "
                "chains converge. Give them a prior as narrow as you believe, such as "
                "priors={'utility': {'alternative': cz.Prior('Normal', mu=0, sigma=0.5)}}, and "
                "compare the result with `maximize()` of the pooled model."
            )

    def _index(self, design: Design, theta: Theta, rows: Any = slice(None)) -> Tensor:
        """x'α of equation 2: −inf for what is unavailable, and +inf for the outside option."""
        index = linear("consideration", design, theta, rows)
        screened = design.available[rows] & ~design.is_outside
        return (
            index if screened.all() else pt.where(screened, index, certain(design.available[rows]))
        )

    def _utility(self, design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
        """w'β and the error scales of equations 5 and 6."""
        error_sd = theta.get("error_sd", np.ones(len(design.alternatives)))
        return linear("utility", design, theta), error_sd

    def _independent(self, design: Design, theta: Theta, index: Tensor) -> Probit | EqualProbit:
        """The choice, if each alternative is in the set with probability Φ(index), on its own."""
        utility, error_sd = self._utility(design, theta)
        if "error_sd" in theta:
            return Probit.independent(utility, error_sd, index)
        return EqualProbit(utility, index)

    def _rule(self, design: Design, theta: Theta) -> Probit | EqualProbit:
        """Equation 9."""
        if (chol := theta.get("consideration_corr")) is None:  # the sum has a closed form
            return self._independent(design, theta, self._index(design, theta))
        choice_stage = self._utility(design, theta)
        if self._is_simulated:  # too many sets to list, so weigh a sample of them
            sample = weighted_sets.all_outputs(self._index(design, theta), chol, theta["seed"])
            return Probit.over_sets(*choice_stage, *sample)

        N, J = design.available.shape
        nonempty = np.array(list(itertools.product([False, True], repeat=J)))[1:]
        sets = np.broadcast_to(nonempty, (N, *nonempty.shape))
        owner = design.household * ("consideration_household" in theta)
        distinct, copy_of = design.distinct(["consideration"], owner)
        log_p = log_orthant(self._index(design, theta, distinct), chol, sets[distinct])  # (3)
        return Probit.over_sets(*choice_stage, sets, take_rows(log_p, copy_of))

    def _observe(self, design: Design, theta: Theta, sampled: bool | None = None) -> None:
        """Add to the graph the sets that are stated or sampled, and the choice given them."""
        sampled = self._options["sets"] == "sampled" if sampled is None else sampled
        known = design.stated | sampled
        sets = pt.zeros(design.available.shape, dtype="int8")
        for name, rows, observed in (
            ("considered", design.stated, design.considered[design.stated].astype("int8")),
            ("consideration_set", known & ~design.stated, None),
        ):
            if rows.any():
                dim = "observation" if rows.all() else f"{name}_observation"
                pm.modelcontext(None).add_coord(dim, np.flatnonzero(rows).tolist())
                index = self._index(design, theta, rows)
                chol = theta.get("consideration_corr")
                value = consideration_set(
                    name, index, chol, observed=observed, dims=(dim, "alternative")
                )
                sets = sets[np.flatnonzero(rows)].set(value)

        if known.all():  # equation 8
            rule = self._independent(design, theta, certain(sets))
        else:
            rule = self._rule(design, theta)
            rule = rule.given(known, sets) if known.any() else rule
        observe_choice(rule, design, pooled=not (sampled or self._names("household")))

    def _log_terms(self, design: Design, theta: Theta) -> list[Tensor]:
        if not (stated := design.stated).any():
            return super()._log_terms(design, theta)
        rule = self._rule(design, theta)
        choice = pt.as_tensor(design.choice)
        index = self._index(design, theta, stated)
        chol = theta.get("consideration_corr")
        sets = log_set_probability(
            pt.as_tensor(design.considered[stated].astype("int8")), index, chol
        )
        given = rule.given(stated, design.considered).log_probability(choice)
        return [given[np.flatnonzero(stated)].inc(sets), rule.log_probability(choice)]

    def _draw(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        chol = theta.get("consideration_corr", np.eye(len(design.alternatives)))
        seed = rng.integers(2**31, size=1)
        sets = evaluate(draw_sets(self._index(design, theta), chol, seed))
        rule = self._independent(design, theta, certain(sets))
        return {"considered": sets, "choice": simulation.choose(rule, rng)}

    def _step(self, built: Built) -> Step:
        if self._options["sets"] == "integrated":
            if self._options["correlated"] and not self._names("household"):
                return TailoredMetropolis(built.graph, starts=16)  # each climb is costly
            return super()._step(built)
        observe = functools.partial(self._observe, sampled=False)
        guide = super()._step(self._build(built.design, observe, ["consideration_corr"]))
        sigma = self._parameters.get("consideration_corr")
        eta = sigma.eta if isinstance(sigma, Correlation) else None
        households = None
        if normal := sampling.read_hierarchy(built, self._parameters):
            steps = sampling.population_steps(built, self._parameters, normal)
            households = normal, Cycle(built.graph, steps)
        return ConsiderationSetGibbs(built.graph, built.design, eta, guide, households)

    def _integrated(self, design: Design | None = None) -> Built:
        if self._options["sets"] == "integrated":
            return super()._integrated(design)
        if self._is_simulated:
            raise ValueError(
                "There are too many correlated sets to sum over for every draw, and the "
                "log-likelihood given the drawn sets would flatter this model. Rank models with "
                "`cz.compare`, which then refits."
            )
        return self._build(design or self._design, functools.partial(self._observe, sampled=False))
