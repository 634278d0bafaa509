"""The logit, and the two models that are logits with a twist."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.families.base import Scratch, count, if_chosen
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import Lanes, if_less, like, load, maximum, minimum, spread, store
from choicezoo.ops.precision import Precision

_NOTHING = -1e300  # the best utility of an empty set


@inline
def _best_and_chosen(utility: np.ndarray, J: int, choice: Lanes) -> tuple[Lanes, Lanes]:
    best, chosen = spread(_NOTHING), spread(0.0)
    for j in range(J):
        best = maximum(best, load(utility, (j,)))
        chosen = if_chosen(choice, j, load(utility, (j,)), chosen)
    return best, chosen


@inline
def _exponentiate(utility: np.ndarray, J: int, best: Lanes, scratch: Scratch) -> Lanes:
    """Turn utilities into weights, of which the best is 1. Gives their sum."""
    total = like(scratch.lead, 0.0)
    for j in range(J):
        weight = lanes.exp(like(scratch.lead, load(utility, (j,)) - best))
        store(utility, (j,), weight)
        total += weight
    return total


class Logit(NamedTuple):
    """The products are the utilities."""

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        return special.softmax(products)[choice]

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def sure_lead(tolerance: float) -> float:
        return -math.log(tolerance)

    @staticmethod
    def kernel(family: "Logit", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        best, chosen = _best_and_chosen(products, J, choice)
        total = _exponentiate(products, J, best, scratch)
        scale = like(products, 1 / total)
        for j in range(J):
            store(products, (j,), if_chosen(choice, j, 1, 0) - scale * load(products, (j,)))
        return chosen - best - lanes.log(total)


class Salience(NamedTuple):
    """The products are the utilities, and then J indexes. Each has the weight logistic(index)."""

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        utility, index = np.split(products, 2)
        return special.softmax(utility + special.log_expit(index))[choice]

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def kernel(family: "Salience", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        """With q = exp(−|index|), π is exp(min(index, 0)) / (1 + q), which needs no logarithm."""
        J = count(scratch)
        utility, index = products[:J], products[J:]
        for j in range(J):
            store(utility, (j,), load(utility, (j,)) + minimum(load(index, (j,)), 0))
        best, chosen = _best_and_chosen(utility, J, choice)
        _exponentiate(utility, J, best, scratch)
        total, chosen_q = spread(0.0), spread(0.0)
        for j in range(J):
            own = like(scratch.lead, load(index, (j,)))
            q = lanes.exp(minimum(own, 0 - own))
            damping = 1 / (1 + q)
            chosen_q = if_chosen(choice, j, q, chosen_q)
            store(index, (j,), if_less(0, own, q, 1) * damping)  # 1 − π
            store(utility, (j,), load(utility, (j,)) * damping)
            total += load(utility, (j,))
        scale = 1 / total
        for j in range(J):
            slope = if_chosen(choice, j, 1, 0) - scale * load(utility, (j,))
            store(utility, (j,), slope)
            store(index, (j,), slope * load(index, (j,)))
        return chosen - best - lanes.log(like(scratch.lead, total * (1 + chosen_q)))


class BuyOrNot(NamedTuple):
    """A logit of buying, on the brands' inclusive value, times a logit of the brand.

    The products are the brands' utilities, the index of buying, and the inclusive value's weight.
    Choice J is no purchase, which is certain where no brand is offered.
    """

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        *utility, index, weight = products
        if np.isneginf(utility).all():
            return float(choice == self.J)
        buys = special.expit(index + weight * special.logsumexp(utility))
        return 1 - buys if choice == self.J else buys * special.softmax(utility)[choice]

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def kernel(family: "BuyOrNot", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        index, weight = load(products, (J,)), load(products, (J + 1,))
        best, chosen = _best_and_chosen(products, J, choice)
        total = maximum(_exponentiate(products, J, best, scratch), 1)
        buys, has_offer = if_chosen(choice, J, 0, 1), if_less(_NOTHING, best, 1, 0)
        inclusive = has_offer * (best + lanes.log(total))

        sign = 2 * buys - 1
        log_odds = sign * (index + weight * inclusive)  # of what was done
        odds = lanes.exp(like(scratch.lead, minimum(log_odds, 0 - log_odds)))
        whether = minimum(log_odds, 0) - lanes.log(1 + odds)
        by_index = has_offer * sign * if_less(log_odds, 0, 1, odds) / (1 + odds)

        store(products, (J,), by_index)
        store(products, (J + 1,), by_index * inclusive)
        scale = (by_index * weight - buys) / total
        for j in range(J):
            store(products, (j,), if_chosen(choice, j, 1, 0) + scale * load(products, (j,)))
        return has_offer * whether + chosen - buys * inclusive
