"""The nested logit: a logit among nests, times a logit within the chosen nest.

Nest g has the scale λ_g, and the inclusive value I_g = log Σ exp(v_j / λ_g) over its members. Then

    P(d) = exp(v_d / λ_g − I_g) · exp(λ_g I_g) / Σ_k exp(λ_k I_k),   for d in nest g.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.families.base import Scratch, count, if_chosen
from choicezoo.ops.families.rivals import of_chosen
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import Lanes, like, load, maximum, spread, store
from choicezoo.ops.precision import Precision

_NOTHING = -1e200  # the utility of what is not offered, which keeps NaN out of the slopes


class Nests(NamedTuple):
    """The products are the utilities, the G nests' scales, and each alternative's nest, from 0."""

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        v, scale, nest = np.split(products, [self.J, len(products) - self.J])
        inclusive = np.array([special.logsumexp(v[nest == g] / x) for g, x in enumerate(scale)])
        g = int(nest[choice])
        return np.exp(v[choice] / scale[g] - inclusive[g]) * special.softmax(scale * inclusive)[g]

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def kernel(family: "Nests", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        G = len(products) - 2 * J
        utility, scale, nest = products[:J], products[J : J + G], products[J + G :]
        own_nest = of_chosen(nest, choice)
        own_scale = of_chosen(scale, own_nest)
        own = of_chosen(utility, choice) / own_scale
        inclusive, total, mean = scratch.inputs[:G], scratch.inputs[J:], scratch.inputs[2 * J :]
        _within_nests(utility, scale, nest, inclusive, total, mean, scratch)

        best, whole = spread(_NOTHING), spread(0.0)
        for g in range(G):
            best = maximum(best, load(scale, (g,)) * load(inclusive, (g,)))
        for g in range(G):
            whole += _weight(load(scale, (g,)) * load(inclusive, (g,)) - best, scratch)
        value = own + (own_scale - 1) * of_chosen(inclusive, own_nest) - best - lanes.log(whole)

        for g in range(G):
            top, average = load(inclusive, (g,)), load(mean, (g,))
            is_own = if_chosen(own_nest, g, 1, 0)
            excess = is_own - _weight(load(scale, (g,)) * top - best, scratch) / whole
            store(total, (g,), (excess - is_own / own_scale) / load(total, (g,)))
            store(scale, (g,), excess * (top - average) + is_own * (average - own) / own_scale)
        for j in range(J):
            by_nest = load(utility, (j,)) * load(total, (_nest_of(nest, j),))
            store(utility, (j,), if_chosen(choice, j, 1 / own_scale, 0) + by_nest)
            store(nest, (j,), spread(0.0))
        return value


@inline
def _nest_of(nest: np.ndarray, j: int) -> int:
    """It is the same in every lane."""
    return int(nest[j, 0] + 0.5)


@inline
def _weight(x: Lanes, scratch: Scratch) -> Lanes:
    return like(scratch.inputs, lanes.exp(like(scratch.lead, maximum(x, -1e4))))


@inline
def _within_nests(
    utility: np.ndarray,
    scale: np.ndarray,
    nest: np.ndarray,
    inclusive: np.ndarray,
    total: np.ndarray,
    mean: np.ndarray,
    scratch: Scratch,
) -> None:
    """Turns utilities into weights. A nest gets I, its weights' total, and its mean of v / λ."""
    for g in range(len(scale)):
        store(inclusive, (g,), spread(_NOTHING))
        store(total, (g,), spread(0.0))
        store(mean, (g,), spread(0.0))
    for j in range(len(utility)):
        g = _nest_of(nest, j)
        store(utility, (j,), maximum(load(utility, (j,)) / load(scale, (g,)), _NOTHING))
        store(inclusive, (g,), maximum(load(inclusive, (g,)), load(utility, (j,))))
    for j in range(len(utility)):
        g = _nest_of(nest, j)
        gap = maximum(load(utility, (j,)) - load(inclusive, (g,)), -1e4)
        store(utility, (j,), _weight(gap, scratch))
        store(total, (g,), load(total, (g,)) + load(utility, (j,)))
        store(mean, (g,), load(mean, (g,)) + load(utility, (j,)) * gap)
    for g in range(len(scale)):
        best, weights = load(inclusive, (g,)), load(total, (g,))
        store(mean, (g,), best + load(mean, (g,)) / weights)
        store(inclusive, (g,), best + lanes.log(weights))
