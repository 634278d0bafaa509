import itertools

import numpy as np
import oracles
import pytest
from kernels import occasions
from scipy import integrate, special, stats

from choicezoo.ops import race
from choicezoo.ops.race import GUMBEL, NORMAL
from choicezoo.rules.choice import PlainProbit
from choicezoo.support.graphs import evaluate


def table(errors, count, scale, utility, index):
    return race.one_changed.kernel(np.array([errors]), count, scale, utility, index)[0]


def within(errors, utility, scale):
    if errors == GUMBEL:
        return special.softmax(utility)
    x = np.linspace((utility - 9 * scale).min(), (utility + 9 * scale).max(), 20_001)
    normal = stats.norm(utility[:, None], scale[:, None])
    below = normal.logcdf(x)
    return integrate.trapezoid(np.exp(below.sum(axis=0) - below + normal.logpdf(x)), x)


def over_all_sets(errors, utility, scale, index):
    link = special.ndtr if errors == NORMAL else special.expit
    shares = np.zeros(len(utility))
    for members in map(np.array, itertools.product([False, True], repeat=len(utility))):
        chance = link(np.where(members, index, -index)).prod()
        if members.any() and chance:
            shares[members] += chance * within(errors, utility[members], scale[members])
    return shares / shares.sum()


@pytest.mark.parametrize(
    ("errors", "scale"), [(NORMAL, [1.0, 1, 1]), (NORMAL, [1, 0.5, 2]), (GUMBEL, [1.0, 1, 1])]
)
def test_each_row_is_the_sum_over_sets_with_that_alternative_changed(errors, scale):
    rng, scale = np.random.default_rng(0), np.array(scale)
    utility, index, count = (
        rng.normal(size=(2, 5, 3)),
        rng.normal(size=(2, 5, 3)),
        np.arange(1.0, 6),
    )
    index[:, 0] = [np.inf, np.inf, -np.inf]
    index[:, 1, 0] = [-np.inf, np.inf]  # it enters only once it is changed
    utility[1, 2, 0] = -400  # too far for one grid
    index[:, 3] = [[0, -25, -25], [-25, -25, -24]]  # a change all but empties the set
    left_out = race._by_products(errors, count, scale, utility, index)[1]
    assert left_out.tolist() == [False, False, True, True, False]

    expected = np.zeros((4, 3))
    for (k, is_new), n in itertools.product(enumerate(np.eye(4, 3, dtype=int)), range(5)):
        v, c = (each[is_new, n, range(3)] for each in (utility, index))
        expected[k] += count[n] * over_all_sets(errors, v, scale, c)
    np.testing.assert_allclose(table(errors, count, scale, utility, index), expected, rtol=2e-5)


@pytest.mark.parametrize("errors", [NORMAL, GUMBEL])
@pytest.mark.parametrize("mean", [-2, 0, np.inf])
def test_elasticities_among_many_alternatives_match_a_rule_for_each(errors, mean):
    rng, (N, J) = np.random.default_rng(1), (40, 50)  # more nodes than one product takes
    utility = rng.normal(size=(N, J)) + rng.normal(size=J) - [[[0]], [[0.04]]]
    index = rng.normal(size=(N, J)) + mean - [[[0]], [[0.01]]]
    inputs = rng.random(N), np.ones(J), utility, index
    found = table(errors, *inputs)
    expected = sum(inputs[0][n] * race._by_rule(errors, *inputs[1:], n) for n in range(N))
    np.testing.assert_allclose(found, expected, rtol=2e-4)
    np.testing.assert_allclose(*(100 * (x / x[-1] - 1) for x in (found, expected)), atol=5e-4)


@pytest.mark.parametrize("errors", [NORMAL, GUMBEL])
@pytest.mark.parametrize("place", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_missing_value_shows_in_the_table(errors, place):
    both = np.zeros((2, 2, 3, 4))
    both[(*place, 1, 2)] = np.nan
    assert np.isnan(table(errors, np.ones(3), np.ones(4), *both)).any()


@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.5), (5, 4), (5, 15), (16, 2), (60, 0.3)])
def test_plain_shares_agree_with_quadrature(J, spread):
    utility, members, _ = occasions(2 if J > 10 else 12, J, spread)
    found = evaluate(PlainProbit(utility, members).probabilities())
    assert not found[~members].any()
    cells = zip(*np.nonzero(members), strict=True)
    expected = [oracles.log_probit(utility[n], np.ones(J), members[n], d) for n, d in cells]
    np.testing.assert_allclose(found[members], np.exp(expected), rtol=2e-5, atol=1e-300)


@pytest.mark.parametrize("second", [0, 0.5, 2, 4, 8])
@pytest.mark.parametrize("last", [1, 4, 7, 9, 11, 14])
def test_plain_shares_hold_wherever_the_nodes_move(second, last):
    utility, members = -np.array([[second, 0, last, last, 1e3]]), np.array([[1, 1, 1, 1, 0]])
    found = evaluate(PlainProbit(utility, members).probabilities())
    expected = [oracles.log_probit(utility[0], np.ones(5), members[0] > 0, d) for d in range(3)]
    np.testing.assert_allclose(found[0, :3], np.exp(expected), rtol=2e-5)
