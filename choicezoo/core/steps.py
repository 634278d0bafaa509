"""What step methods need to be told of a graph's households and their population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.core.graph import Built
from choicezoo.ops.base import Tensor
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.components import ComponentMeans
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.hierarchy import population_normals, varying_stages
from choicezoo.parameters.stage import COMPONENT_SHARE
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
    normals = population_normals(stages, len(covariance.suffixes), theta, built.design)
    parts = [each for normal in normals for each in normal]
    parts += [pt.log(theta[COMPONENT_SHARE])] if len(normals) > 1 else []
    names = [each.stage.free_variable for each in stages]
    informed = informed if covariance.heterogeneity == "diagonal" and len(normals) == 1 else None
    units = np.concatenate([each.free_units for each in stages])
    given = (built.graph, names, parts, units, np.diff(built.design.edges), informed)
    return FramedPopulation(*given, frame) if frame else Population(*given)


def frame_of(built: Built, origin: Tensor, log_unit: Tensor) -> Frame:
    """From those of the utility's coefficients, each (K,). Signed ones stay as they are."""
    utility = built.parameter("utility", Coefficients)
    stage = utility.stage
    pick = np.zeros((len(stage.labels), len(built.parameter(Covariance.name, Covariance).labels)))
    pick[:, utility.columns] = np.diag(stage.link.is_plain)[:, stage.varies]
    return Frame(pt.dot(origin, pick), pt.exp(pt.dot(log_unit, pick)))


def _regressions_of(built: Built) -> list[Regression]:
    """One for each component. A mixture's slopes are in none, as all components share them."""
    design, covariance = built.design, built.parameter(Covariance.name, Covariance)
    graph, regressors, unit = built.graph, np.ones((len(design.households), 1)), None
    if any(each.needs_unit for each in built.parameters.values()):
        unit = Watched(graph.value_vars, graph.replace_rvs_by_values([built.theta.unit]))
    if len(covariance.suffixes) > 1:
        means = built.parameter(ComponentMeans.name, ComponentMeans)
        centre = Watched(graph.value_vars, graph.replace_rvs_by_values([means.centre(graph)]))
        rest = covariance.wishart, means.tie, centre, unit
        return [
            Regression(regressors, {name: (0, slice(None))}, covariance.packed + suffix, *rest)
            for name, suffix in zip(means.free_names, covariance.suffixes, strict=True)
        ]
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
    return [Regression(regressors, cells, *prior, unit)]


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
    packed = covariance.packed + covariance.suffixes[0]  # any other components' follow it
    if covariance.wishart is None or packed not in prior.names:
        return Same()
    point = built.graph.initial_point(0)
    first = sum(point[name].size for name in prior.var_names[: prior.names.index(packed)])
    rows, K = covariance.wishart.in_numbers().rows, len(covariance.labels)
    every = np.concatenate([c * K + rows for c in range(len(covariance.suffixes))])
    return Spreads(first + runs.edges(every, K * len(covariance.suffixes)))


def population_steps(built: Built, population: Population) -> list[Step]:
    """Steps for the population given the households: Gibbs, and HMC for what is not conjugate."""
    graph, K = built.graph, population.shape[1]
    priors = [ConjugatePrior(graph, each, K) for each in _regressions_of(built)]
    steps: list[Step] = [PopulationGibbs(graph, population, priors)]
    # Shares stay equal while a chain settles, lest the first component to fit take everyone.
    taken = {*steps[0].names, COMPONENT_SHARE}  # the step that carries the households moves them
    if rest := [name for name in population.parameters if name not in taken]:
        steps.append(SharedHMC(graph, rest, leapfrogs=5))
    return steps


def are_regressions(built: Built) -> bool:
    """Whether each stage's x'β is linear in its free variable, and all vary or none does."""
    stages = built.theta.stages.values()
    are_linear = all(x.is_linear and built.design.offset(x.name) is None for x in stages)
    return are_linear and len({x.by_household for x in stages}) == 1
