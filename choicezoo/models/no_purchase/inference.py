"""How the no-purchase probit is sampled: by Gibbs sampling of its latent utilities."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.core import groups, routes, steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.households.carrying import Paths
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.latent.gibbs import LatentUtilityGibbs, TwoRegressions
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.shared_hmc import SharedHMC
from choicezoo.samplers.starts import scatter_rest

if TYPE_CHECKING:
    from choicezoo.models.no_purchase.model import NoPurchase


def plan(correlated: bool) -> Plan:
    return Plan(
        special_step=_latent_utility_step,
        schedule=Schedule(sweeps=2, paths=Paths(6, most=12, moves_households=True)),
        prediction_draws=200 if correlated else None,  # GHK is costly
    )


def _latent_utility_step(built: Built["NoPurchase"], plan: Plan) -> Step | None:
    graph, design, equations = built.graph, built.design, built.equations
    if built.is_pooled and not equations.correlated:
        return None  # few parameters, and a cheap likelihood
    if design.decays or not steps.are_regressions(built):
        return None
    model = TwoRegressions(
        incidence=design.terms["incidence"],
        utility=np.asarray(design.terms["utility"]),
        coefficients=[built.theta.stages[stage].variable for stage in ("incidence", "utility")],
        cov=equations.covariance(design, built.theta),
        base=equations.base,
        choice=CHOICE,
    )
    population = steps.population_of(built)
    sweeps = plan.schedule.sweeps if population else 1
    mover_for = partial(_given_ranks, built, population, plan.schedule.paths)
    latent = LatentUtilityGibbs(graph, design, model, population, mover_for, sweeps)
    given_households = steps.population_steps(built, population) if population else []
    return Cycle(graph, [latent, *given_households] * sweeps, scatter_rest(graph))


def _given_ranks(
    built: Built, population: Population | None, paths: Paths, likelihood: Likelihood
) -> Step:
    graph, covers = built.graph, likelihood.covers
    taken = {*covers, *steps.household_variables(graph)}
    shared = [rv.name for rv in graph.free_RVs if rv.name not in taken]
    if population is None:
        return SharedHMC(graph, shared, paths.leapfrogs, likelihood)
    own = routes.household_likelihood(built, population, likelihood, likelihood.why_general, shared)
    carrying = steps.carrying(built, population, own, covers, shared, paths)
    return Cycle(graph, [carrying, *groups.rescaling(built, population, own, covers)])
