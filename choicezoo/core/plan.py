"""Which step methods a hierarchical graph gets."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter, Theta
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.hierarchy import population_mean
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.households.hierarchy import Hierarchy, Likelihood
from choicezoo.samplers.households.household_hmc import HouseholdHMC
from choicezoo.samplers.households.population_gibbs import PopulationGibbs
from choicezoo.samplers.households.population_hmc import PopulationHMC
from choicezoo.samplers.latent.gibbs import LatentUtilityGibbs
from choicezoo.samplers.starts import scatter_rest

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel


class Built(NamedTuple):
    """A graph, the data behind it, and its parameters."""

    graph: pm.Model
    design: Design
    theta: Theta


def read_hierarchy(
    built: Built, parameters: Mapping[str, Parameter], informed: np.ndarray | None = None
) -> Hierarchy | None:
    """None if the coefficients are pooled."""
    if not isinstance(covariance := parameters.get("household_cov"), Covariance):
        return None
    graph, design, theta = built
    stages = list(covariance.columns)
    mean = pt.concatenate([population_mean(stage, theta, design) for stage in stages], axis=1)
    informed = informed if covariance.heterogeneity == "diagonal" else None
    return Hierarchy(graph, stages, mean, theta["household_cov"], informed)


def population_steps(
    built: Built, parameters: Mapping[str, Any], hierarchy: Hierarchy
) -> list[Step]:
    """Steps for the population given the households: Gibbs, and HMC for what is not conjugate."""
    graph, design, _ = built
    regressors = np.ones((len(design.households), 1))
    if design.demographics is not None:
        slopes = design.demographics[:, 1:]
        regressors = np.hstack([regressors, slopes - slopes.mean(axis=0)])
    tie = getattr(parameters[hierarchy.stages[0]], "tie", 0.0)
    gibbs = PopulationGibbs(graph, hierarchy, regressors, parameters["household_cov"].wishart, tie)
    steps: list[Step] = [gibbs]
    if rest := [name for name in hierarchy.population if name not in gibbs.names]:
        steps.append(PopulationHMC(graph, rest, leapfrogs=5))
    return steps


class Schedule(NamedTuple):
    """How often each kind of step comes in one draw of a hierarchical model."""

    rounds: int = 1  # each of one non-centred move, and then some sweeps
    sweeps: int = 3  # in a round: of the households' coefficients, and their population
    scans: int = 1  # in a sweep: of the model's further steps
    leapfrogs: int = 2  # of the non-centred move
    measures: bool = False  # whether that measures its curvature: see ``PopulationHMC``


def hierarchical_step(model: "ChoiceModel", built: Built, population: bool) -> Cycle:
    """One draw of the households and, if ``population``, of everything else."""
    graph = built.graph
    likelihood = model._likelihood(built)
    normal = read_hierarchy(built, model._parameters, likelihood.informed)
    more = model._more_steps(built, population)
    refresh = [*filter(None, [likelihood.refresh])]
    sweep: list[Step] = [*refresh, HouseholdHMC(graph, normal, likelihood)] if normal else []
    if not population:
        return Cycle(graph, 2 * [*sweep, *more])

    if normal:
        sweep += population_steps(built, model._parameters, normal)
    opening = 20 * sweep
    if normal and more:  # utilities settle first, lest cutoffs take their place for a long time
        plain = HouseholdHMC(graph, normal, Likelihood.of(graph, built.design.household))
        opening = 100 * [plain, *sweep[1:]] + 20 * more

    # ``HouseholdHMC`` scatters the households, and their population follows. Cutoffs start lenient.
    settled = [name for name, each in model._parameters.items() if each.level == "household"]
    settled += ["cutoff_value", *(normal.population if normal else ())]
    opening = [*scatter_rest(graph, settled), *opening]

    taken = {name for step in (*sweep, *more) for name in step.names} | likelihood.covers
    shared = [rv.name for rv in graph.free_RVs if rv.name not in taken]
    shared += [*likelihood.parameters, *(normal.population if normal else ())]
    rounds, sweeps, scans, leapfrogs, measures = model._schedule
    move = PopulationHMC(graph, shared, leapfrogs, likelihood, normal, measures)
    # The further steps come last, as they draw what the likelihood may have integrated out.
    return Cycle(graph, rounds * [*refresh, move, *(sweeps * [*sweep, *(scans * more)])], opening)


def latent_utility_step(model: "ChoiceModel", built: Built, cov: Tensor, base: int) -> Cycle:
    """One draw of a model whose errors have the covariance ``cov``: see ``LatentUtilityGibbs``."""
    graph, design, _ = built
    normal = read_hierarchy(built, model._parameters)
    wishart = getattr(model._parameters.get("household_cov"), "wishart", None)
    rounds = model._schedule.rounds
    sweeps = model._schedule.sweeps if normal else 1
    sweep: list[Step] = [LatentUtilityGibbs(graph, design, cov, base, normal, wishart, sweeps)]
    if normal:
        sweep += population_steps(built, model._parameters, normal)
    return Cycle(graph, rounds * sweeps * sweep, scatter_rest(graph))
