"""Finding out whether a graph's likelihood is a rule in ``ops.blocks``, over plain products x'β."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from choicezoo.core.graph import Built
from choicezoo.data.design import Design
from choicezoo.rules.observed import CHOICE, Choices
from choicezoo.rules.sets import SetsAndChoices
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.likelihoods import BlockLikelihood, Products
from choicezoo.support.graphs import Compiled, depends_on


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
    if (entries := _entries(Compiled([beta], products), varies, design)) is None:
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
    found = Products(kind, stages, design.household, *entries)
    choice = graph.rvs_to_values[graph[CHOICE]]
    return BlockLikelihood(graph, hierarchy, found, pooled, members, choice, moving)


def _entries(products: Compiled, varies: np.ndarray, design: Design) -> tuple | None:
    """Those of ``Products``, and its ``limit``. None if they are not linear in β."""
    shape = (len(design.households), len(varies))
    beta = np.random.default_rng(0).normal(size=shape)
    beta[:, ~varies] = beta[0, ~varies]
    rest = np.array(products(beta))
    limit = np.where(np.isinf(rest), rest, 0)
    rest[limit != 0] = 0
    entries = []
    for k, unit in enumerate(np.eye(shape[1])):
        x = np.where(limit, 0, products(np.tile(unit, (shape[0], 1))))
        rest -= x * beta[design.household, k, None]
        entries += [(c, k, x[:, c].copy()) for c in np.flatnonzero(x.any(axis=0))]
    size = max((abs(x).max() for *_, x in entries), default=0)
    if not abs(rest).max() <= 1e-10 * size:
        return None
    return sorted(entries, key=lambda entry: entry[:2]), limit
