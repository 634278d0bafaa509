"""The kernel of several answers, whose second part is data."""

import numpy as np
from kernels import with_checked_gradient

from choicezoo.ops.families.by_occasion import evaluate
from choicezoo.ops.families.ranked import Ranked
from choicezoo.ops.precision import EXACT, FINE, ROUGH
from choicezoo.rules.base import Products


def problem(N, spread):
    """Sets of 2 to 5, with whole and partial ranks, and worsts."""
    rng = np.random.default_rng(0)
    place = np.argsort(rng.random((N, 5)), axis=1) + 1
    size = rng.integers(2, 6, (N, 1))
    turns = place * (place > 1) * (place <= rng.integers(1, size + 1))
    turns[::3] = -2 * (place[::3] == 2)
    return rng.normal(0, spread, (N, 5)), turns.astype(float), place <= size, place.argmin(axis=1)


def test_it_equals_its_plain_statement_in_every_precision():
    for spread in (1, 40):
        utility, turns, members, choice = problem(70, spread)
        products = np.hstack([np.where(members, utility, -np.inf), turns])
        expected = np.log([*map(Ranked(5).plainly, products, choice)])
        for precision in (EXACT, FINE, ROUGH):
            value, slope, _ = evaluate(Ranked, [utility, turns], members, choice, precision)
            np.testing.assert_allclose(value, expected, rtol=0, atol=3 * precision.tolerance)
            assert not slope[~members].any()


def test_its_slopes_equal_finite_differences():
    utility, turns, members, choice = problem(9, 2)
    with_checked_gradient(
        lambda x: Products(Ranked, [x, turns], members).evaluate(choice)[0], utility, 1e-4
    )
