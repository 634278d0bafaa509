"""What holds for the kernel of every family."""

import numpy as np
import pytest
from kernels import with_checked_gradient

from choicezoo.ops.families.by_occasion import ALL, evaluate
from choicezoo.ops.families.logit import BuyOrNot, Logit, Salience
from choicezoo.ops.families.manski import Manski
from choicezoo.ops.families.nests import Nests
from choicezoo.ops.families.probit import Probit
from choicezoo.ops.precision import EXACT, FINE, ROUGH
from choicezoo.rules.base import Products

FAMILIES = {
    "logit": (Logit, lambda v, c: [v]),
    "salience": (Salience, lambda v, c: [v, c]),
    "buy or not": (BuyOrNot, lambda v, c: [v, c[:, :1], np.tanh(c[:, 1:2])]),
    "nests": (
        Nests,
        lambda v, c: [v, np.c_[0.6 + 0.4 * np.tanh(c[:, :2]), 0 * v + np.arange(len(v.T)) % 2]],
    ),
    "Manski": (Manski, lambda v, c: [v, c]),
    "probit": (Probit, lambda v, c: [v]),
    "two probits": (Probit, lambda v, c: [v, c]),
    "the same, with error scales": (Probit, lambda v, c: [v, c, np.exp(np.tanh(c) / 2)]),
}
every_family = pytest.mark.parametrize("name", FAMILIES)


def problem(name, J, spread, N=20):
    family, parts = FAMILIES[name]
    rng = np.random.default_rng(J)
    choice = rng.integers(J + (family is BuyOrNot), size=N)
    return family, [x.copy() for x in parts(*rng.normal(0, spread, (2, N, J)))], choice


@every_family
@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.3), (4, 4)])
def test_it_equals_its_plain_statement_in_every_precision(name, J, spread):
    family, parts, choice = problem(name, J, spread)
    expected = np.log([*map(family(J).plainly, np.hstack(parts), choice)])
    exact = evaluate(family, parts, ALL, choice, EXACT)
    for precision in (EXACT, FINE, ROUGH):
        value, *slopes = evaluate(family, parts, ALL, choice, precision)
        np.testing.assert_allclose(value, expected, rtol=0, atol=3 * precision.tolerance)
        error = 10 * precision.tolerance
        np.testing.assert_allclose(np.hstack(slopes), np.hstack(exact[1:]), error, error)


@every_family
def test_its_slopes_equal_finite_differences(name):
    family, parts, choice = problem(name, 3, 2, N=5)
    edges = np.cumsum([0, *(each.shape[1] for each in parts)])

    def log_probability(x):
        own = [x[:, edges[k] : edges[k + 1]] for k in range(len(parts))]
        return Products(family, own).evaluate(choice)[0]

    with_checked_gradient(log_probability, np.hstack(parts), 1e-4)


@pytest.mark.parametrize("name", ["logit", "probit", "buy or not"])
def test_what_is_no_member_has_a_utility_of_minus_infinity(name):
    family, (utility, *rest), choice = problem(name, 5, 1, N=70)
    members = np.random.default_rng(0).random(utility.shape) < 0.6
    value, slope, *_ = evaluate(family, [utility, *rest], members, choice, EXACT)
    products = np.hstack([np.where(members, utility, -np.inf), *rest])
    is_possible = np.c_[members, np.ones(70, bool)][range(70), choice]
    expected = [*map(family(5).plainly, products[is_possible], choice[is_possible])]
    np.testing.assert_allclose(value[is_possible], np.log(expected), atol=3e-7)
    assert np.isneginf(value[~is_possible]).all()
    assert not slope[~members].any()


@every_family
@pytest.mark.parametrize("precision", [EXACT, FINE])
@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 80.0])
def test_one_wild_occasion_changes_no_other(name, precision, wild):
    family, parts, choice = problem(name, 4, 1)
    choice[0] = 0
    before = evaluate(family, parts, ALL, choice, precision)
    parts[0][0, :2] = wild * np.array([1 if np.isinf(wild) else -1, 1])
    after = evaluate(family, parts, ALL, choice, precision)
    assert after[0][0] < before[0][0] and np.isfinite(after[0][0]) == np.isfinite(wild)
    for old, new in zip(before, after, strict=True):
        np.testing.assert_array_equal(new[1:], old[1:])


def test_mismatched_shapes_never_reach_the_kernel():
    family, parts, _ = problem("Manski", 4, 1)
    with pytest.raises(ValueError, match="a row for each occasion"):
        evaluate(family, parts, ALL, np.zeros(5, int), EXACT)
