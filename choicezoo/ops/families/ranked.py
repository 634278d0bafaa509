"""Several answers to one task, as successive logits."""

from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.families.base import Scratch, count, if_chosen
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import WIDTH, Lanes, if_less, like, load, maximum, spread, store
from choicezoo.ops.precision import Precision

_NOTHING = -1e300  # the best utility of an empty set


class Ranked(NamedTuple):
    """The products are the utilities, and then each alternative's *turn*, which is data.

    The choice has turn 1. The alternative with turn t is then the best of those that are left, or
    with turn −t the worst of them. One with turn 0 is never picked.
    """

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        utility, turn = np.split(products, 2)
        turn = np.where(np.arange(self.J) == choice, 1, turn)
        left = [j for j in range(self.J) if utility[j] > -np.inf]
        probability = 1.0
        for j in sorted(np.flatnonzero(turn).tolist(), key=lambda j: abs(turn[j])):
            if j not in left:
                return 0.0
            probability *= special.softmax(np.sign(turn[j]) * utility[left])[left.index(j)]
            left.remove(j)
        return probability

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def kernel(family: "Ranked", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        left, turn = scratch.inputs[:J], scratch.inputs[J : 2 * J]
        turns = 1.0
        for j in range(J):
            for w in range(WIDTH):
                turns = max(turns, abs(products[J + j, w]))
            store(left, (j,), load(products, (j,)))
            store(turn, (j,), if_chosen(choice, j, 1, load(products, (J + j,))))
            store(products, (j,), spread(0.0))
            store(products, (J + j,), spread(0.0))
        total = spread(0.0)
        for t in range(1, int(turns) + 1):
            total += _one_answer(t, left, turn, products, scratch)
        return total


@inline
def _one_answer(
    t: int, left: np.ndarray, turn: np.ndarray, slope: np.ndarray, scratch: Scratch
) -> Lanes:
    """The log probability of turn t. It adds to ``slope``, and takes the pick out of ``left``.

    left, turn, slope: (J, WIDTH). The first has the utilities, and −inf for what is gone.
    """
    J = len(left)
    weight = scratch.inputs[2 * J :]
    sign = spread(0.0)  # which stays 0 in a lane that has no such answer
    for j in range(J):
        sign += if_chosen(load(turn, (j,)), t, 1, 0) - if_chosen(load(turn, (j,)), -t, 1, 0)

    best, picked = spread(_NOTHING), spread(0.0)
    for j in range(J):
        utility = load(left, (j,))
        signed = if_less(utility, _NOTHING, utility, sign * utility)
        best = maximum(best, signed)
        picked = if_chosen(sign * load(turn, (j,)), t, signed, picked)
        store(weight, (j,), signed)
    total = like(scratch.lead, 0.0)
    for j in range(J):
        own = lanes.exp(like(scratch.lead, load(weight, (j,)) - best))
        store(weight, (j,), own)
        total += own
    total = maximum(total, 1)  # it is 0 only where nothing is left

    scale = like(slope, 1 / total)
    for j in range(J):
        is_picked = if_chosen(sign * load(turn, (j,)), t, 1, 0)
        store(slope, (j,), load(slope, (j,)) + sign * (is_picked - scale * load(weight, (j,))))
        store(left, (j,), if_less(0.5, is_picked, -np.inf, load(left, (j,))))
    return if_less(0.5, sign * sign, picked - best - lanes.log(total), 0)
