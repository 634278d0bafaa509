"""The probit with independent errors, within a set that is known or that is summed over.

Alternative k has the utility v_k + ω_k η_k, and is in the set with the chance π_k = Φ(c_k). An
index c_k of +inf or −inf puts it in or out for certain. In the integral of ``rivals``, f is φ, and

    G_k(u) = Φ((v_d − v_k + ω_d u) / ω_k).

That is a trapezoid sum. For so smooth an integrand its error falls exponentially with the count
of nodes, and their spacing can follow the error scales, which a Gauss–Hermite rule's cannot.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.families import probit_tail, rivals
from choicezoo.ops.families.base import Scratch, count
from choicezoo.ops.families.probit_tail import MOST_NODES
from choicezoo.ops.families.rivals import of_chosen, of_rival
from choicezoo.ops.jit import helper, inline
from choicezoo.ops.lanes import WIDTH, Lanes, if_less, like, load, maximum, minimum, spread, store
from choicezoo.ops.precision import Precision


class Probit(NamedTuple):
    """The products are the utilities, then any J indexes c, and then any J error scales ω."""

    J: int

    def plainly(self, products: np.ndarray, choice: int) -> float:
        if len(products) == self.J:
            products = np.r_[products, np.where(products > -np.inf, np.inf, -np.inf)]
        v, c, omega = np.split(np.r_[products, np.ones(3 * self.J - len(products))], 3)
        u, step = np.linspace(-10, 40, 10_001, retstep=True)
        density = np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)

        def within(members: np.ndarray) -> float:
            others = members & (np.arange(self.J) != choice)
            beaten = special.ndtr(
                (v[choice] + omega[choice] * u[:, None] - v[others]) / omega[others]
            )
            return step * density @ beaten.prod(axis=1)

        return rivals.over_sets(special.ndtr(c), special.ndtr(-c), within, choice)

    def working(self, precision: Precision) -> Precision:
        return precision

    @staticmethod
    def sure_lead(tolerance: float) -> float:
        return -math.sqrt(2) * special.ndtri(tolerance)

    @staticmethod
    def kernel(family: "Probit", products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        J = count(scratch)
        utility, index, scale = products[:J], products[J : 2 * J], products[2 * J :]
        is_invalid = _set_out(utility, index, scale, choice, scratch)
        own = _chances(of_chosen(index, choice) if len(index) else spread(np.inf), scratch)
        total = _integrate(scratch, is_invalid, len(index) == 0)

        joint = own[0] * total
        is_far = if_less(joint, _trusted(scratch), 1 - is_invalid, 0)
        store(scratch.results, (0,), lanes.log(joint))
        if lanes.total(is_far):
            _keep_far_inputs(products, scratch)
        if len(index):
            nonempty = rivals.slopes_in_index(scratch, total, own, choice, index)
            store(scratch.results, (0,), lanes.log(joint / nonempty))
        _slopes_in_utility(scratch, total, choice, utility, scale)
        if lanes.total(is_far):
            _mend_far_lanes(products, choice, is_far, scratch)
        return if_less(0, is_invalid, -np.inf, load(scratch.results, (0,)))


@inline
def _reach(scratch: Scratch) -> float:
    """Φ's argument is held within this, where Φ is still above ``rivals.least``."""
    return 8.5 if scratch.lead.itemsize == 4 else 25.0


@inline
def _trusted(scratch: Scratch) -> float:
    """A probability above this is not harmed by that."""
    return 1e-10 if scratch.lead.itemsize == 4 else 1e-125


@inline
def _chances(index: Lanes, scratch: Scratch) -> tuple[Lanes, Lanes, Lanes]:
    """π, 1 − π, and the slope of π."""
    index = like(scratch.lead, index)
    lesser, density = normal_lanes.tail(minimum(maximum(index, 0 - index), _reach(scratch)))
    return if_less(index, 0, lesser, 1 - lesser), if_less(index, 0, 1 - lesser, lesser), density


@inline
def _set_out(
    utility: np.ndarray, index: np.ndarray, scale: np.ndarray, choice: Lanes, scratch: Scratch
) -> Lanes:
    """Each rival's lead, ratio and chances. Gives 1 where the choice is impossible, and else 0."""
    own, one = of_chosen(utility, choice), like(scratch.lead, 1.0)
    own_scale = of_chosen(scale, choice) if len(scale) else spread(1.0)
    is_valid = if_less(own * own, np.inf, _is_scale(own_scale), 0)
    if len(index):
        is_valid *= if_less(-np.inf, of_chosen(index, choice), 1, 0)
    for k in range(len(scratch.lead)):
        lead, ratio, inside, outside = own - of_rival(utility, k, choice), one, one, 0 * one
        if len(scale):
            sd = of_rival(scale, k, choice)
            is_valid *= _is_scale(sd)
            lead, ratio = lead / sd, like(scratch.lead, own_scale / sd)
        if len(index):
            entry = like(scratch.lead, of_rival(index, k, choice))
            is_valid *= if_less(minimum(entry, 0), 1, 1, 0)
            inside, outside, by_index = _chances(entry, scratch)
            store(scratch.by_index, (k,), by_index)
            ratio = if_less(-np.inf, entry, ratio, 0) if len(scale) else ratio
        is_valid *= if_less(-np.inf, lead, 1, 0)
        store(scratch.lead, (k,), minimum(maximum(lead, -1e18), 1e18))
        store(scratch.ratio, (k,), ratio)
        store(scratch.inside, (k,), inside)
        store(scratch.outside, (k,), outside)
    return 1 - is_valid


@inline
def _is_scale(sd: Lanes) -> Lanes:
    """The squares of their ratios must fit into single precision."""
    return if_less(1e-9, sd, if_less(sd, 1e9, 1, 0), 0)


@inline
def _spacing(scratch: Scratch) -> Lanes:
    """For a normal integrand of precision p, the sum errs by 2 exp(−2π² / (p h²))."""
    squares = largest = like(scratch.lead, 0.0)
    for k in range(len(scratch.lead)):
        square = load(scratch.ratio, (k,)) * load(scratch.ratio, (k,))
        squares, largest = squares + square, maximum(largest, square)
    bend = minimum(squares, lanes.sqrt(6 * largest) * lanes.sqrt(squares))  # few bend it at once
    alone = math.pi * math.sqrt(2 / math.log(2 / scratch.tolerance))
    return maximum(alone / lanes.sqrt(1 + bend), 12 / MOST_NODES)


@inline
def _integrate(scratch: Scratch, is_invalid: Lanes, are_known: bool) -> Lanes:
    """From the lower tail up. No factor exceeds 1, so it can stop once φ(u) is negligible."""
    rivals.begin(scratch)
    reach, step, total = _reach(scratch), _spacing(scratch), like(scratch.lead, 0.0)
    u = total + (0.4 - math.sqrt(-2 * math.log(scratch.tolerance)))  # Φ(u) is about the tolerance
    u = if_less(0, like(scratch.lead, is_invalid), reach, u)
    while True:
        height = normal_lanes.density(minimum(u, reach))
        is_open = if_less(u, 0, 1, if_less(scratch.tolerance * total, height, 1, 0))
        is_open = if_less(u, reach, is_open, 0)
        if not lanes.total(is_open):
            return total
        term = height * step
        for k in range(len(scratch.lead)):
            x = load(scratch.lead, (k,)) + load(scratch.ratio, (k,)) * u
            lesser, density = normal_lanes.tail(minimum(maximum(x, 0 - x), reach))
            term = rivals.times_rival(scratch, k, term, if_less(x, 0, lesser, 1 - lesser), density)
        rivals.add_slopes(scratch, is_open, u, are_known)
        total += is_open * term
        u += step


@inline
def _slopes_in_utility(
    scratch: Scratch, total: Lanes, choice: Lanes, utility: np.ndarray, scale: np.ndarray
) -> None:
    """And in any error scales. Both are overwritten."""
    by_own, by_own_scale, unit = spread(0.0), spread(0.0), 1 / total
    for k in range(len(scratch.lead)):
        share = load(scratch.inside, (k,)) * unit
        if len(scale):
            share /= like(scratch.lead, of_rival(scale, k, choice))
        by_lead, by_ratio = (
            load(scratch.by_lead, (k,)) * share,
            load(scratch.by_ratio, (k,)) * share,
        )
        by_own, by_own_scale = by_own + by_lead, by_own_scale + by_ratio
        store(scratch.by_lead, (k,), 0 - by_lead)
        lead = minimum(load(scratch.lead, (k,)), 1e4)
        store(scratch.by_ratio, (k,), 0 - by_lead * lead - by_ratio * load(scratch.ratio, (k,)))
    rivals.spell_out(scratch.by_lead, by_own, choice, utility)
    rivals.spell_out(scratch.by_ratio, by_own_scale, choice, scale)


@inline
def _keep_far_inputs(products: np.ndarray, scratch: Scratch) -> None:
    for c in range(len(products)):
        store(scratch.inputs, (c,), load(products, (c,)))


@helper
def _mend_far_lanes(products: np.ndarray, choice: Lanes, is_far: Lanes, scratch: Scratch) -> None:
    """Those whose choice is all but impossible take their turn in logarithms."""
    store(scratch.results, (1,), if_less(0, is_far, choice, -1))
    for w in range(WIDTH):
        J, d = count(scratch), int(scratch.results[1, w])
        if d >= 0:
            given, slopes = scratch.inputs[: len(products), w], products[:, w]
            scratch.results[0, w] = probit_tail.log_chosen(given, J, d, slopes)
