"""How the no-purchase probit is sampled: by Gibbs sampling of its latent utilities."""

from typing import Any

import numpy as np

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.latent.gibbs import LatentUtilityGibbs, TwoRegressions
from choicezoo.samplers.paths import Paths
from choicezoo.samplers.starts import scatter_rest


def plan(correlated: bool) -> Plan:
    return Plan(
        special_step=_latent_utility_step,
        schedule=Schedule(sweeps=2, paths=Paths(6, most=12, moves_places=True)),
        prediction_draws=200 if correlated else None,  # GHK is costly
    )


def _latent_utility_step(built: Built, plan: Plan) -> Step | None:
    graph, design = built.graph, built.design
    equations: Any = built.equations
    if built.is_pooled and not equations.correlated:
        return None  # few parameters, and a cheap likelihood
    if design.decays or not (
        steps.is_regression(built, "incidence", lambda x: equations.rule(design, x).index)
        and steps.is_regression(built, "utility", lambda x: equations.rule(design, x).utility)
    ):
        return None
    model = TwoRegressions(
        incidence=design.terms["incidence"],
        utility=np.asarray(design.terms["utility"]),
        coefficients=[built.theta.stages[stage].variable for stage in ("incidence", "utility")],
        cov=equations.covariance(design, built.theta),
        base=equations.base,
        choice=CHOICE,
    )
    if hierarchy := steps.hierarchy_of(built):
        sweeps = plan.schedule.sweeps
        population = hierarchy, steps.regression_of(built)
        scaled = None
        if equations.heteroskedastic:
            # Only the base's error fixes the utilities' scale, and the base may be seldom bought.
            scaled = steps.scale_of(built, "utility", also=["error_sd_free", "error_variance_free"])
        moves = (sweeps, plan.schedule.paths, scaled)
        latent = LatentUtilityGibbs(graph, design, model, population, *moves)
        one_draw = [latent, *steps.population_steps(built, hierarchy)] * sweeps
    else:
        one_draw = [LatentUtilityGibbs(graph, design, model, None, 1, plan.schedule.paths)]
    return Cycle(graph, one_draw, scatter_rest(graph))
