"""What step methods need to be told of a graph's households and their population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.core.graph import Built
from choicezoo.ops.base import Tensor
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.hierarchy import population_mean, varying_stages
from choicezoo.samplers.base import Step
from choicezoo.samplers.coordinates import Coordinates, Same, Spreads
from choicezoo.samplers.households.carrying import Paths, PopulationWithHouseholdsHMC
from choicezoo.samplers.households.frame import Frame, FramedPopulation
from choicezoo.samplers.households.likelihoods import HouseholdLikelihood
from choicezoo.samplers.households.population import Population, SharedPrior
from choicezoo.samplers.households.population_gibbs import PopulationGibbs
from choicezoo.samplers.households.regression import ConjugatePrior, Regression
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.shared_hmc import SharedHMC
from choicezoo.support import runs
from choicezoo.support.graphs import Watched, first_dim


def whole_likelihood(built: Built) -> Likelihood:
    """That of the variables with a row per occasion."""
    graph = built.graph
    dims = {rv: first_dim(graph, rv) for rv in graph.basic_RVs}
    rvs = [rv for rv, dim in dims.items() if dim.endswith("observation")]
    owners = [built.design.household[list(graph.coords[dims[rv]])] for rv in rvs]
    return Likelihood(graph.logp(rvs, sum=False), owners, {rv.name for rv in rvs})


def household_variables(graph: pm.Model) -> list[str]:
    return [rv.name for rv in graph.free_RVs if first_dim(graph, rv) == "household"]


def population_of(
    built: Built, informed: np.ndarray | None = None, frame: Frame | None = None
) -> Population | None:
    """None if the coefficients are pooled."""
    if not (stages := varying_stages(built.parameters)):
        return None
    covariance, theta = built.parameter(Covariance.name, Covariance), built.theta
    means = [population_mean(each, theta, built.design) for each in stages]
    names = [each.stage.free_variable for each in stages]
    informed = informed if covariance.heterogeneity == "diagonal" else None
    moments = pt.concatenate(means, axis=1), theta[covariance.name]
    units = np.concatenate([each.free_units for each in stages])
    given = (built.graph, names, moments, units, np.diff(built.design.edges), informed)
    return FramedPopulation(*given, frame) if frame else Population(*given)


def frame_of(built: Built, origin: Tensor, log_unit: Tensor) -> Frame:
    """From those of the utility's coefficients, each (K,). Signed ones stay as they are."""
    utility = built.parameter("utility", Coefficients)
    stage = utility.stage
    pick = np.zeros((len(stage.labels), len(built.parameter(Covariance.name, Covariance).labels)))
    pick[:, utility.columns] = np.diag(stage.link.is_plain)[:, stage.varies]
    return Frame(pt.dot(origin, pick), pt.exp(pt.dot(log_unit, pick)))


def regression_of(built: Built) -> Regression:
    """The population of a model whose coefficients vary."""
    design, covariance = built.design, built.parameter(Covariance.name, Covariance)
    regressors = np.ones((len(design.households), 1))
    if design.demographics is not None:
        slopes = design.demographics[:, 1:]
        regressors = np.hstack([regressors, slopes - slopes.mean(axis=0)])
    cells: dict[str, tuple[Any, slice]] = {}
    stages = varying_stages(built.parameters)
    for each in stages:
        cells[each.stage.mean_variable] = 0, each.columns
        if design.demographics is not None:
            cells[f"{each.name}_slopes"] = slice(1, None), each.columns
    prior = (covariance.packed, covariance.wishart, stages[0].tie, stages[0].tied_to)
    unit = None
    if any(each.needs_unit for each in built.parameters.values()):
        graph = built.graph
        unit = Watched(graph.value_vars, graph.replace_rvs_by_values([built.theta.unit]))
    return Regression(regressors, cells, *prior, unit)


def carrying(
    built: Built,
    population: Population,
    likelihood: HouseholdLikelihood,
    covers: set[str],
    shared: Sequence[str],
    paths: Paths,
) -> Step:
    """The step that moves the ``shared`` variables, and the households with them."""
    parts = [*population.tensors, *likelihood.shared]
    prior = SharedPrior(built.graph, shared, {*population.names, *covers}, parts)
    coordinates = _coordinates(built, prior)
    return PopulationWithHouseholdsHMC(
        built.graph, population, likelihood, prior, coordinates, paths
    )


def _coordinates(built: Built, prior: SharedPrior) -> Coordinates:
    covariance = built.parameter(Covariance.name, Covariance)
    if covariance.wishart is None or covariance.packed not in prior.names:
        return Same()
    point = built.graph.initial_point(0)
    first = sum(
        point[name].size for name in prior.var_names[: prior.names.index(covariance.packed)]
    )
    return Spreads(first + runs.edges(covariance.wishart.in_numbers().rows, len(covariance.labels)))


def population_steps(built: Built, population: Population) -> list[Step]:
    """Steps for the population given the households: Gibbs, and HMC for what is not conjugate."""
    conjugate = ConjugatePrior(built.graph, regression_of(built), population.shape[1])
    gibbs = PopulationGibbs(built.graph, population, conjugate)
    steps: list[Step] = [gibbs]
    if rest := [name for name in population.parameters if name not in gibbs.names]:
        steps.append(SharedHMC(built.graph, rest, leapfrogs=5))
    return steps


def are_regressions(built: Built) -> bool:
    """Whether each stage's x'β is linear in its free variable, and all vary or none does."""
    stages = built.theta.stages.values()
    return all(each.is_linear for each in stages) and len({x.by_household for x in stages}) == 1
