"""What a family of choice rules must offer, and what its kernel is given.

A kernel works on sixteen occasions at once, one in each vector lane. It reads C *products*: the J
utilities, and then whatever else the family takes, such as indexes of consideration. It gives the
log probability of each lane's choice, and overwrites each product with the slope in it.

A utility of −inf is out of the set. No lane's result depends on another lane.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from choicezoo.ops import lanes
from choicezoo.ops.jit import INNER, inline, kernel
from choicezoo.ops.lanes import WIDTH, Lanes, if_less
from choicezoo.ops.precision import Precision


class Scratch(NamedTuple):
    """Space for the families that integrate. A *rival* is an alternative that was not chosen.

    All but the last three are by rival, (J − 1, WIDTH), in the working precision.
    """

    lead: np.ndarray  # of the chosen alternative over it
    ratio: np.ndarray  # what multiplies the variable of integration, in that lead
    inside: np.ndarray  # π, its chance of being in the set
    outside: np.ndarray  # 1 − π
    by_index: np.ndarray  # the slope of π in its index
    factor: np.ndarray  # these three at one node: its factor in the integrand,
    pull: np.ndarray  # and the integrand's slopes in its lead and its chance, before later rivals
    gain: np.ndarray
    by_lead: np.ndarray  # these three: the integral's slopes, the first two over π
    by_ratio: np.ndarray
    by_chance: np.ndarray
    tolerance: float
    inputs: np.ndarray  # (3J, WIDTH): a copy of the products, for a second try in logarithms
    results: np.ndarray  # (2, WIDTH): the log probabilities, and the choices that need that try


class Family(Protocol):
    """A ``NamedTuple``, by whose type numba picks the code."""

    def __init__(self, J: int) -> None: ...

    @property
    def J(self) -> int:
        """The number of utilities."""

    def working(self, precision: Precision) -> Precision:
        """The precision in which it serves a call for this one."""

    @staticmethod
    def kernel(family: Any, products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
        """products: (C, WIDTH). The choice is a column, as a float. J is ``count(scratch)``."""

    def plainly(self, products: np.ndarray, choice: int) -> float:
        """One occasion's probability, from its products (C,), as a textbook would state it."""


class BestOfSet(Family, Protocol):
    """One whose products are the utilities alone, so that it can choose within any set."""

    @staticmethod
    def sure_lead(tolerance: float) -> float:
        """That in utility at which a rival's chance to win is below the tolerance."""


def log_probability(family: Family, products: np.ndarray, choice: Lanes, scratch: Scratch) -> Lanes:
    """A family's ``kernel``, from within another."""


@overload(log_probability, jit_options=INNER, strict=False)
def _of_family(family: Any, products: Any, choice: Any, scratch: Any) -> Any:
    return family.instance_class.kernel


@kernel
def new_scratch(J: int, precision: Precision) -> Scratch:
    x = lanes.zeros((11, max(J - 1, 0), WIDTH), precision.floats.dtype)
    given, at_node, slopes = (x[0], x[1], x[2], x[3], x[4]), (x[5], x[6], x[7]), (x[8], x[9], x[10])
    second_try = np.empty((3 * J, WIDTH)), np.empty((2, WIDTH))
    return Scratch(*given, *at_node, *slopes, precision.tolerance, *second_try)


@inline
def count(scratch: Scratch) -> int:
    """The alternatives in a block. They are fewer than the family's, if its sets are small."""
    return len(scratch.lead) + 1


@inline
def if_chosen(choice: Lanes, j: int, then: Any, otherwise: Any) -> Lanes:
    gap = choice - j
    return if_less(gap * gap, 0.5, then, otherwise)
