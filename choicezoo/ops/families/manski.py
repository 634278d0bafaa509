"""Manski's logit, within a set that is summed over.

Alternative k has the weight r_k = exp(v_k), and is in the set with the chance π_k = logistic(c_k).
As r_d / Σ r = r_d ∫ exp(−t Σ r) dt, the integral of ``rivals`` has

    f(t) = r_d exp(−t r_d)   and   G_k(t) = exp(−t r_k).

That is a trapezoid sum in log t. Each node doubles t, which squares every G, so a node needs no
exponential. The sum then errs by 1e-5 at most, and by 1e-11 with a second set of nodes in between.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.families import rivals
from choicezoo.ops.families.base import Scratch, count
from choicezoo.ops.families.rivals import of_chosen, of_rival
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import Lanes, if_less, load, maximum, minimum, spread, store
from choicezoo.ops.precision import Precision

_ONE_PASS = 1e-5  # the tolerance that one set of nodes meets
_CERTAIN = 300.0  # an index or a lead, from which the products of their exponentials would overflow
_RARE = -30.0  # an index below which, if all are, only the ratios of the chances matter


class Manski(NamedTuple):
    """The products are the utilities, and then J indexes."""

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        utility, index = np.split(products, 2)

        def within(members: np.ndarray) -> float:
            return special.softmax(np.where(members, utility, -np.inf))[choice]

        return rivals.over_sets(special.expit(index), special.expit(-index), within, choice)

    def working(self, precision: Precision) -> Precision:
        """Its weights may lie further apart than single precision can hold."""
        return precision.in_double()

    @staticmethod
    def kernel(family: "Manski", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        utility, index = products[:J], products[J:]
        # Weights are relative to the best of those that are certain to be in the set.
        own_utility, highest = of_chosen(utility, choice), spread(-1e300)
        unit, check = own_utility, spread(0.0)
        for j in range(J):
            v, c = load(utility, (j,)), load(index, (j,))
            unit, highest = maximum(unit, if_less(_CERTAIN, c, v, unit)), maximum(highest, c)
            check += v * 0 + if_less(minimum(c, 0), 1, 0, np.nan)
        lift = maximum(_RARE - highest, 0)
        own_index = of_chosen(index, choice) + lift
        is_valid = if_less(check, 1, if_less(-np.inf, own_index, 1, 0), 0)

        own_weight = lanes.exp(own_utility - unit)
        all_weights = own_weight
        for k in range(len(scratch.lead)):
            entry = of_rival(index, k, choice) + lift
            weight = lanes.exp(minimum(of_rival(utility, k, choice) - unit, _CERTAIN))
            weight = if_less(-_CERTAIN, entry, weight, 0)
            inside, outside, by_index = _chances(entry)
            store(scratch.ratio, (k,), weight)
            store(scratch.inside, (k,), inside)
            store(scratch.outside, (k,), outside)
            store(scratch.by_index, (k,), by_index)
            all_weights += weight
        total = _integrate(scratch, own_weight, all_weights, is_valid)

        own = _chances(maximum(own_index, -_CERTAIN))
        nonempty = rivals.slopes_in_index(scratch, total, own, choice, index)
        by_own, scale = spread(0.0), 1 / total
        for k in range(len(scratch.lead)):
            by_lead = load(scratch.by_lead, (k,)) * load(scratch.inside, (k,)) * scale
            store(scratch.by_lead, (k,), 0 - by_lead)
            by_own += by_lead
        rivals.spell_out(scratch.by_lead, by_own, choice, utility)
        beyond = minimum(own_index + _CERTAIN, 0)
        value = own_utility - unit + beyond + lanes.log(own[0] * total / nonempty)
        return if_less(0, is_valid, value, -np.inf)


@inline
def _chances(index: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """π, 1 − π, and the slope of π."""
    odds = lanes.exp(minimum(index, 0 - index))
    greater = 1 / (1 + odds)
    lesser = odds * greater
    return if_less(index, 0, lesser, greater), if_less(index, 0, greater, lesser), lesser * greater


@inline
def _shortfall(x: Lanes) -> Lanes:
    """1 − exp(−x), for a small x. Unlike exp(−x) itself, it keeps its precision as x doubles."""
    return x * (1 - x * (0.5 - x * (1 / 6)))


@inline
def _doubled(shortfall: Lanes) -> Lanes:
    """That of 2x. In this form it ends at exactly 1."""
    return shortfall + shortfall * (1 - shortfall)


@inline
def _integrate(scratch: Scratch, own_weight: Lanes, all_weights: Lanes, is_valid: Lanes) -> Lanes:
    """Without the factor r_d. ``ratio`` holds each rival's weight, and ``lead`` its 1 − G."""
    rivals.begin(scratch)
    passes = 1 if scratch.tolerance >= _ONE_PASS else 2
    step, total = math.log(2) / passes, spread(0.0)
    for turn in range(passes):
        t = math.sqrt(scratch.tolerance) * math.exp(-step * turn) / all_weights
        total += step * t  # the nodes below, where the integrand is 1 but for so little
        own, is_open = _shortfall(t * own_weight), is_valid
        for k in range(len(scratch.lead)):
            store(scratch.lead, (k,), _shortfall(t * load(scratch.ratio, (k,))))
        while lanes.total(is_open):
            term = step * t * (1 - own)
            for k in range(len(scratch.lead)):
                shortfall = load(scratch.lead, (k,))
                density = (1 - shortfall) * t * load(scratch.ratio, (k,))
                term = rivals.times_rival(scratch, k, term, 1 - shortfall, density)
                store(scratch.lead, (k,), _doubled(shortfall))
            rivals.add_slopes(scratch, is_open, t, False)
            total += is_open * term
            # The rest is at most the integrand here, as the certain weights sum to 1 or more.
            is_open = if_less(scratch.tolerance * total * t, term, if_less(own, 1, is_open, 0), 0)
            own, t = _doubled(own), t * (1 + is_open)
    return total
