"""Whether a graph's likelihood takes the fast route, and all that it needs for that.

It does if its rule has ``products``, which are then linear in the coefficients and in the other
parameters that enter them. Each reason against is put into words for ``model.steps()``.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.core.graph import Built
from choicezoo.ops.base import Tensor
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.link import Link
from choicezoo.parameters.stage import Stage, Theta
from choicezoo.parameters.switches import Switches
from choicezoo.rules.base import Products
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.blocks import Blocks, Linear
from choicezoo.samplers.households.likelihoods import (
    BlockLikelihood,
    Given,
    GraphLikelihood,
    HouseholdLikelihood,
)
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Compiled, depends_on


class FastRoute(NamedTuple):
    linear: Linear
    stages: list[Stage]  # whose coefficients come first in β
    others: list[str]  # the parameters that follow them
    members: Tensor  # in the graph


def fast_route(built: Built, equations: Equations, theta: Theta) -> FastRoute | str:
    """Or why there is none. The equations and their ``theta`` may be those of one segment."""
    design, stages = built.design, list(theta.stages.values())
    if (in_graph := equations.rule(design, theta).products()) is None:
        return equations.why_no_products
    members = pt.cast(in_graph.members, "bool")
    if depends_on(members, [theta[each.variable] for each in stages]):
        return "its sets depend on the coefficients"

    def products(values: Mapping[str, Tensor]) -> Products:
        own = equations.rule(design, theta.updated(values)).products()
        assert own is not None
        return own

    others, switches = _others(built, theta, products), built.of_kind(Switches)
    shapes = {each.variable: (len(each.labels),) for each in stages}
    shapes |= {name: theta[name].type.shape for name in others}
    edges = np.cumsum([0, *map(math.prod, shapes.values())])
    K, D = int(edges[-1]), len(design.decays)
    beta, decays = pt.vector(shape=(K,)), pt.vector(shape=(D,))

    def at(beta: Tensor) -> Products:
        parts = zip(shapes.items(), itertools.pairwise(edges), strict=True)
        values = {name: beta[a:b].reshape(shape) for (name, shape), (a, b) in parts}
        for stage in (each for each in stages if each.by_household):
            values[stage.variable] = np.ones((len(design.households), 1)) * values[stage.variable]
        values |= {x.name: np.zeros((len(design.households), len(x.labels))) for x in switches}
        return products(values | {name: decays[d] for d, name in enumerate(design.decays)})

    groups = [
        (first, x) for s, first in zip(stages, edges, strict=False) for x in design.decaying[s.name]
    ]
    fading = np.array([first + k for first, group in groups for k in group.columns], int)
    faded = [_side_by_side(at(pt.as_tensor(unit))) for unit in np.eye(K)[fading]]
    J = Compiled([beta, decays], at(beta).parts[0].shape[1])(np.zeros(K), np.zeros(D))
    whole = Compiled([beta, decays], _side_by_side(at(beta)))
    linear = Linear(in_graph.family(int(J)), whole, K, fading, Compiled([decays], faded), D)
    return FastRoute(linear, stages, others, members)


def _others(built: Built, theta: Theta, products: Callable[..., Products]) -> list[str]:
    """The parameters that enter the products, and are neither coefficients nor decays."""
    pooled = {name for name, each in built.parameters.items() if each.level == "pooled"}
    names = [name for name in theta if name in pooled - {*built.design.decays, *theta.stages}]
    variables = [each.variable for each in theta.stages.values()]
    unknown = {name: theta[name].type() for name in (*names, *variables)}
    whole = _side_by_side(products(unknown))
    return [name for name in names if depends_on(whole, [unknown[name]])]


def _side_by_side(products: Products) -> Tensor:
    """(N, C)."""
    rows = pt.ones((products.parts[0].shape[0], 1))
    parts = map(pt.as_tensor, products.parts)
    return pt.concatenate([x if x.ndim == 2 else rows * x for x in parts], axis=1)


def household_route(built: Built, likelihood: Likelihood) -> FastRoute | str:
    if likelihood.why_general:
        return likelihood.why_general
    if likelihood.covers != {CHOICE}:
        return "the likelihood has the sets too"
    stages = built.theta.stages.values()
    if any(x.link.has_money and x.by_household and not x.varies.all() for x in stages):
        return "under `money`, a shared term's coefficient differs by household too"
    return fast_route(built, built.equations, built.theta)


def household_likelihood(
    built: Built,
    population: Population,
    likelihood: Likelihood,
    route: FastRoute | str,
    shared: Sequence[str] = (),
) -> HouseholdLikelihood:
    """``shared`` names the variables that will move with the population."""
    graph, theta = built.graph, built.theta
    moving = [graph.rvs_to_values[graph[name]] for name in shared]
    if isinstance(route, str):
        return GraphLikelihood(graph, population, likelihood, moving, route)
    stages = [built.parameter(each.name, Coefficients) for each in route.stages]
    pooled = [each.shared_values(theta) for each in stages]
    pooled += [pt.flatten(theta[name]) for name in (*route.others, *built.design.decays)]
    values, members = graph.replace_rvs_by_values([pt.concatenate(pooled), route.members])
    given = Given(values, members, graph.rvs_to_values[graph[CHOICE]].astype("int64"))
    for each in built.of_kind(Switches):
        assert [each.stage] == route.stages and not route.others
        given = given._replace(heeded=graph.replace_rvs_by_values([each.heeded(theta)])[0])
    varies = np.concatenate([each.varies for each in route.stages])
    varies = np.pad(varies, (0, route.linear.size - len(varies)))
    link = Link.joined([each.varying_link for each in route.stages])
    blocks = Blocks(route.linear, built.design.household, population.layout)
    return BlockLikelihood(graph, population, blocks, varies, link, given, moving)
