"""What step methods need to be told of a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log

from choicezoo.core.blocks import block_likelihood
from choicezoo.core.graph import Built
from choicezoo.ops.base import Tensor
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.hierarchy import population_mean, varying_stages
from choicezoo.parameters.stage import Theta
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Step
from choicezoo.samplers.households.carrying import CarryingHMC
from choicezoo.samplers.households.frame import Frame, Framed
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.likelihoods import GraphLikelihood, HouseholdLikelihood
from choicezoo.samplers.households.population import (
    ConjugatePopulation,
    GraphPopulation,
    Population,
    Regression,
)
from choicezoo.samplers.households.population_gibbs import PopulationGibbs
from choicezoo.samplers.households.population_hmc import PopulationHMC
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.paths import Paths
from choicezoo.samplers.rescaling import Scaled
from choicezoo.support.graphs import Watched, evaluate, first_dim


def whole_likelihood(built: Built) -> Likelihood:
    """That of the variables with a row per occasion."""
    graph = built.graph
    dims = {rv: first_dim(graph, rv) for rv in graph.basic_RVs}
    rvs = [rv for rv, dim in dims.items() if dim.endswith("observation")]
    owners = [built.design.household[list(graph.coords[dims[rv]])] for rv in rvs]
    return Likelihood(graph.logp(rvs, sum=False), owners, {rv.name for rv in rvs})


def household_variables(graph: pm.Model) -> list[str]:
    return [rv.name for rv in graph.free_RVs if first_dim(graph, rv) == "household"]


def hierarchy_of(
    built: Built, informed: np.ndarray | None = None, frame: Frame | None = None
) -> Hierarchy | None:
    """None if the coefficients are pooled."""
    if not (stages := varying_stages(built.parameters)):
        return None
    covariance: Any = built.parameters[Covariance.name]
    theta = built.theta
    means = [population_mean(each, theta, built.design) for each in stages]
    names = [each.stage.free_variable for each in stages]
    informed = informed if covariance.heterogeneity == "diagonal" else None
    moments = pt.concatenate(means, axis=1), theta[covariance.name]
    given = (built.graph, names, *moments, np.diff(built.design.edges), informed)
    return Framed(*given, frame) if frame else Hierarchy(*given)


def frame_of(built: Built, origin: Tensor, log_unit: Tensor) -> Frame:
    """From those of the utility's coefficients, each (K,). Signed ones stay as they are."""
    utility: Any = built.parameters["utility"]
    covariance: Any = built.parameters[Covariance.name]
    stage = utility.stage
    pick = np.zeros((len(stage.labels), len(covariance.labels)))
    if stage.by_household:
        pick[:, utility.columns] = np.diag(stage.signs == 0)[:, stage.varies]
    return Frame(pt.dot(origin, pick), pt.exp(pt.dot(log_unit, pick)))


def regression_of(built: Built) -> Regression:
    """The population of a model whose coefficients vary."""
    design = built.design
    covariance: Any = built.parameters[Covariance.name]
    regressors = np.ones((len(design.households), 1))
    if design.demographics is not None:
        slopes = design.demographics[:, 1:]
        regressors = np.hstack([regressors, slopes - slopes.mean(axis=0)])
    places: dict[str, tuple[Any, slice]] = {}
    stages = varying_stages(built.parameters)
    for each in stages:
        places[each.stage.mean_variable] = 0, each.columns
        if design.demographics is not None:
            places[f"{each.name}_slopes"] = slice(1, None), each.columns
    prior = (covariance.packed, covariance.wishart, stages[0].tie, stages[0].tied_to)
    unit = None
    if any(each.needs_unit for each in built.parameters.values()):
        graph = built.graph
        unit = Watched(graph.value_vars, graph.replace_rvs_by_values([built.theta.unit]))
    return Regression(regressors, places, *prior, unit)


def household_likelihood(
    built: Built, hierarchy: Hierarchy, likelihood: Likelihood, shared: Sequence[str] = ()
) -> HouseholdLikelihood:
    """``shared`` names the variables that will move with the population."""
    moving = [built.graph.rvs_to_values[built.graph[name]] for name in shared]
    is_plain = likelihood.covers == {CHOICE} and not (likelihood.latent or likelihood.frame)
    fast = is_plain and hierarchy.informed is None and block_likelihood(built, hierarchy, moving)
    return fast or GraphLikelihood(built.graph, hierarchy, likelihood, moving)


def carrying(
    built: Built,
    hierarchy: Hierarchy,
    likelihood: HouseholdLikelihood,
    covers: set[str],
    shared: Sequence[str],
    paths: Paths,
) -> Step:
    """The step that moves the ``shared`` variables, and the households with them."""
    graph = built.graph
    conjugate = ConjugatePopulation(graph, regression_of(built), hierarchy.shape[1])
    population: Population = conjugate
    is_alone = set(shared) == set(conjugate.names) and not likelihood.shared
    if not (is_alone and conjugate.is_whole(graph, hierarchy)):
        population = GraphPopulation(graph, shared, hierarchy, likelihood.shared, covers)
    return CarryingHMC(graph, hierarchy, likelihood, population, conjugate.regression, paths)


def population_steps(built: Built, hierarchy: Hierarchy) -> list[Step]:
    """Steps for the population given the households: Gibbs, and HMC for what is not conjugate."""
    conjugate = ConjugatePopulation(built.graph, regression_of(built), hierarchy.shape[1])
    gibbs = PopulationGibbs(built.graph, hierarchy, conjugate)
    steps: list[Step] = [gibbs]
    if rest := [name for name in hierarchy.population if name not in gibbs.names]:
        steps.append(PopulationHMC(built.graph, rest, leapfrogs=5))
    return steps


def scale_of(built: Built, name: str, also: Sequence[str]) -> dict[str, Scaled]:
    """The free variables that are in the units of a stage, in a model with households.

    ``also`` names further ones, of which the graph may lack some.
    """
    graph = built.graph
    covariance: Any = built.parameters[Covariance.name]
    coefficients: Any = built.parameters[name]
    stage = coefficients.stage
    is_plain = stage.signs == 0  # the others' free values are logarithms
    transforms = {rv.name: graph.rvs_to_transforms[rv] for rv in graph.free_RVs}
    scaled = {
        each: Scaled(is_plain[entries], ~is_plain[entries])
        for each, entries in stage.free_variables.items()
        if transforms[each] is None
    }
    spreads = dict.fromkeys(
        (f"{name}_slopes", f"{name}_sd", f"{name}_sd_free"), is_plain[stage.varies]
    )
    for each, which in (spreads | dict.fromkeys(also, np.True_)).items():
        if each in transforms and transforms[each] in (None, log):
            scaled[each] = Scaled(
                which & (transforms[each] is None), which & (transforms[each] is log)
            )
    if covariance.wishart:
        packed = covariance.wishart.in_numbers()
        rows = np.arange(len(covariance.labels))[coefficients.columns]
        is_own = np.isin(packed.rows, rows[is_plain[stage.varies]])
        is_diagonal = packed.rows == packed.columns
        scaled[covariance.packed] = Scaled(is_own & ~is_diagonal, is_own & is_diagonal)
    return scaled


def is_regression(built: Built, name: str, means: Callable[[Theta], Tensor]) -> bool:
    """Whether a conjugate step may take the model's ``means`` (N, J) for a stage's plain x'β.

    That is tried at random coefficients, so a change to the equations cannot pass unseen.
    """
    design = built.design
    stage = built.theta.stages[name]
    are_alike = len({each.by_household for each in built.theta.stages.values()}) == 1
    if not (stage.is_linear and are_alike):
        return False
    decays = dict.fromkeys(design.decays, 0.5)
    terms = np.asarray(design.terms_at(name, decays))
    size = (len(design.households), terms.shape[2]) if stage.by_household else terms.shape[2]
    beta = np.random.default_rng(0).normal(size=size)
    found = evaluate(means(built.theta.updated({stage.variable: beta, **decays})))
    cells = np.s_[:, : found.shape[1]]
    matters = design.offered[cells] if terms.shape[1] > 1 else design.offered.any(axis=1)
    return np.allclose(found[matters], stage.times(terms, beta, design.household)[cells][matters])
