"""Finding out whether a graph's likelihood is a rule in ``ops.blocks``, over plain products x'β."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from choicezoo.core.graph import Built
from choicezoo.ops import blocks
from choicezoo.rules.mixture import Sequences
from choicezoo.rules.observed import CHOICE, Choices
from choicezoo.rules.sets import SetsAndChoices
from choicezoo.samplers.density import Density, of_vector
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.likelihoods import BlockLikelihood
from choicezoo.samplers.households.products import Products
from choicezoo.samplers.pooled.block_mixture import BlockMixture
from choicezoo.samplers.pooled.places import Places
from choicezoo.support.graphs import Compiled, depends_on, evaluate


def block_likelihood(
    built: Built, hierarchy: Hierarchy, moving: Sequence[Any]
) -> BlockLikelihood | None:
    """None if it is not. The terms are read off the graph, so the model is not stated again."""
    graph, design, theta = built.graph, built.design, built.theta
    if type(built.observed) not in (Choices, SetsAndChoices):
        return None
    stages = list(theta.stages.values())
    H = len(design.households)
    edges = np.cumsum([0, *(len(each.labels) for each in stages)])
    beta = pt.matrix("beta", shape=(H, int(edges[-1])))
    parts = {
        each.variable: beta[:, first:last] if each.by_household else beta[0, first:last]
        for each, first, last in zip(stages, edges, edges[1:], strict=False)
    }
    rule: Any = built.equations.rule(design, theta.updated(parts))
    if "in_blocks" not in vars(type(rule)):
        return None
    kind, products, members = rule.in_blocks()
    if depends_on(products, graph.basic_RVs) or depends_on(pt.as_tensor(members), [beta]):
        return None
    varies = np.concatenate([each.varies for each in stages])
    found = Products.read(kind, Compiled([beta], products), varies, design)
    if found is None:
        return None

    members, *values = graph.replace_rvs_by_values(
        [pt.as_tensor(members), *(pt.as_tensor(theta[each.variable]) for each in stages)]
    )
    if depends_on(members, moving):
        return None
    own = [graph.rvs_to_values[graph[name]] for name in hierarchy.names]
    pooled = pt.concatenate([pt.atleast_2d(each)[0] for each in values])
    pooled = clone_replace(pooled, {x: pt.zeros(x.type.shape) for x in own})
    pooled = pooled * ~varies
    choice = graph.rvs_to_values[graph[CHOICE]]
    return BlockLikelihood(graph, hierarchy, stages, found, pooled, members, choice, moving)


def block_mixture(built: Built, places: Places) -> BlockMixture | None:
    """The same for a logit with segments. The first one's rule stands for all."""
    graph, design = built.graph, built.design
    assert isinstance(built.observed, Sequences)
    rule: Any = built.observed.rules(design)[0]
    if "in_blocks" not in vars(type(rule)):
        return None
    kind, products, members = rule.in_blocks()
    members = pt.as_tensor(members)
    is_logit = isinstance(kind, blocks.Logit | blocks.SalienceLogit)
    if not is_logit or depends_on(members, graph.basic_RVs):
        return None
    prior = Density(graph, graph.logp([*graph.free_RVs, *graph.potentials]))
    return BlockMixture(kind, of_vector(graph, products), evaluate(members), prior, design, places)
