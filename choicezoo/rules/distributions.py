"""Choices and sets as PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.ops.probit.sets import log_set_probability
from choicezoo.ops.rows import take_rows
from choicezoo.rules.choice import Rule


def observe_choice(rule: Rule, design: Design, pooled: bool = False) -> Tensor:
    """Add ``choice`` to the graph: the column of the alternative chosen on each occasion.

    ``pooled`` promises that occasions with the same data have the same rule. Their likelihood is
    then computed once, which halves the work on a typical scanner panel.
    """
    kind: Any = type(rule)

    def logp(choice: Tensor, *inputs: Tensor) -> Tensor:
        if not (pooled and np.array_equal(getattr(choice, "data", ()), design.choice)):
            return kind(*inputs).log_probability(choice)
        outcomes = (design.choice, design.stated, design.considered)
        first, copy_of = design.distinct(design.terms, *outcomes)
        if len(first) > 0.8 * len(copy_of):
            return kind(*inputs).log_probability(choice)
        distinct = kind(*(x if x.ndim == 1 else take_rows(x, first) for x in inputs))
        return take_rows(distinct.log_probability(choice[first]), copy_of)

    return pm.CustomDist(
        "choice",
        *map(pt.as_tensor, rule),
        dist=lambda *inputs: pm.Categorical.dist(p=kind(*inputs[:-1]).probabilities()),
        logp=logp,
        observed=None if (design.choice == NO_CHOICE).any() else design.choice,
        dims="observation",
    )


def consideration_set(name: str, index: Tensor, chol: Tensor | None, **kwargs: Any) -> Tensor:
    """Add sets to the graph: rows of 0 and 1 from a multivariate probit, none of them empty."""

    def draw(index: Tensor, *chol_and_size: Tensor) -> Tensor:
        seed = pm.DiscreteUniform.dist(0, 2**31 - 1, shape=1)
        factor = pt.eye(index.shape[1]) if chol is None else chol_and_size[0]
        return draw_sets(index, factor, seed).astype("int8")

    return pm.CustomDist(
        name,
        *([index] if chol is None else [index, chol]),
        dist=draw,
        logp=log_set_probability,
        support_point=lambda rv, size, index, *_: (index > -np.inf).astype("int8"),
        signature="(n,j)->(n,j)" if chol is None else "(n,j),(j,j)->(n,j)",
        **kwargs,
    )
