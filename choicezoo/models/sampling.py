"""Which step methods a hierarchical graph gets."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.models.covariance import Covariance
from choicezoo.models.hierarchy import population_mean
from choicezoo.models.parameters import Parameter, Theta
from choicezoo.samplers.base import Step
from choicezoo.samplers.hierarchy import Hierarchy, outcomes
from choicezoo.samplers.population_gibbs import PopulationGibbs
from choicezoo.samplers.population_hmc import PopulationHMC


class Built(NamedTuple):
    """A graph, the data behind it, and its parameters."""

    graph: pm.Model
    design: Design
    theta: Theta


def read_hierarchy(built: Built, parameters: Mapping[str, Parameter]) -> Hierarchy | None:
    """None if the coefficients are pooled."""
    if not isinstance(covariance := parameters.get("household_cov"), Covariance):
        return None
    graph, design, theta = built
    stages = list(covariance.columns)
    mean = pt.concatenate([population_mean(stage, theta, design) for stage in stages], axis=1)
    return Hierarchy(graph, stages, mean, theta["household_cov"])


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


def left_over(graph: pm.Model, steps: Sequence[Step]) -> list[str]:
    """The free variables that none of ``steps`` moves, other than outcomes."""
    taken = {name for step in steps for name in step.names} | {rv.name for rv in outcomes(graph)}
    return [rv.name for rv in graph.free_RVs if rv.name not in taken]
