import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from choicezoo.ops import correlation
from choicezoo.ops.precision import roughly
from choicezoo.ops.probit import ghk
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.ops.probit.sets import log_set_probability
from choicezoo.support.graphs import Compiled


def problem(J):
    rng = np.random.default_rng(J)
    corr = np.corrcoef(rng.standard_normal((J, 3 * J + 3)))
    sets = np.array(list(itertools.product([False, True], repeat=J)))
    return 0.7 * rng.standard_normal(J), corr, sets


@pytest.mark.parametrize(
    ("J", "tolerance"), [(2, 1e-4), (3, 1e-3), (4, 3e-3), (5, 2e-2), (7, 5e-2)]
)
def test_ghk_agrees_with_scipy(J, tolerance):
    mean, corr, sets = problem(J)
    value = Compiled([], log_orthant(mean[None], np.linalg.cholesky(corr), sets[None]))()[0]
    some = slice(None, None, max(1, len(sets) // 5))
    expected = np.log([oracles.orthant(mean, corr, each) for each in sets[some]])
    np.testing.assert_allclose(value[some], expected, atol=tolerance)
    assert np.exp(value).sum() == pytest.approx(1, abs=tolerance)


def test_ghk_is_accurate_for_rare_sets_under_high_correlations():
    mean, sets = np.array([-2.5, -2.5, -2.1, -2.0]), problem(4)[2]
    chol = np.linalg.cholesky(0.9 + 0.1 * np.eye(4))
    value = Compiled([], log_orthant(mean[None], chol, sets[None]))()[0]
    factor = np.linspace(-8, 8, 4001)  # given their common factor, the four are independent
    p = stats.norm.cdf((mean + np.sqrt(0.9) * factor[:, None]) / np.sqrt(0.1))
    expected = np.where(sets[:, None], p, 1 - p).prod(axis=2) @ stats.norm.pdf(factor) * 0.004
    np.testing.assert_allclose(value, np.log(expected), atol=0.01)


@pytest.mark.parametrize(("J", "far"), [(3, 1), (4, 1), (4, 10), (7, 1)])
def test_rough_orthants_are_near_the_exact_ones_and_come_only_on_request(J, far):
    mean, corr, sets = problem(J)
    x, chol = pt.vector(shape=(J,)), pt.matrix(shape=(J, J))
    value = log_orthant(x[None], chol, sets[None])[0]
    function = Compiled([x, chol], [value, *pytensor.grad(value.mean(), [x, chol])])
    at = far * mean, np.linalg.cholesky(corr)
    exact = function(*at)
    with roughly(), ThreadPoolExecutor(1) as pool:
        rough, in_another_thread = function(*at), pool.submit(function, *at).result()
    for ours, expected in zip(rough, exact, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-3)
        assert not np.array_equal(ours, expected)
    np.testing.assert_equal(in_another_thread, exact)
    np.testing.assert_equal(function(*at), exact)


def test_an_orthant_does_not_depend_on_those_that_share_its_block():
    """Their sizes differ, and some are certain, impossible or not numbers."""
    mean, corr, sets = problem(5)
    means = np.tile(mean, (32, 1))
    means[::3, 0], means[::4, 2], means[7, 1], means[31] = np.inf, -np.inf, np.nan, np.inf
    rest = (corr, *ghk.points(4))

    def simulate(rows):
        return ghk._ghk(means[rows], rest[0], 2 * sets[rows].astype(int) - 1, *rest[1:], np.float64)

    alone = zip(*(simulate([n]) for n in range(32)), strict=True)
    for together, each in zip(simulate(range(32)), alone, strict=True):
        np.testing.assert_allclose(together, np.concatenate(each), atol=1e-12)
    value = simulate(range(32))[0]
    assert value[31] == 0
    assert np.isneginf(value[[0, 7]]).all()
    assert np.isfinite(value).sum() > 16


@pytest.mark.parametrize("correlated", [False, True])
def test_set_probability_gradient_matches_finite_differences(correlated):
    _, _, sets = problem(4)
    sets, offered = sets[1:], np.ones((15, 4), bool)
    offered[:3, 0] = False
    x = pt.vector(shape=(10,))
    chol = pt.specify_shape(correlation.to_cholesky(x[4:], 4), (4, 4)) if correlated else None
    total = log_set_probability(sets, pt.where(offered, x[:4], -np.inf), chol) @ np.arange(15.0)
    function = Compiled([x], [total, pytensor.grad(total, x)])
    at = np.random.default_rng(0).uniform(0.2, 0.8, 10)
    expected = oracles.gradient(lambda x: function(x)[0], at)
    np.testing.assert_allclose(function(at)[1], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("shift", [0, -2])
def test_set_probabilities_and_draws_agree_with_rejection_sampling(shift):
    mean, corr, sets = problem(3)
    mean, chol, rng = mean + shift, np.linalg.cholesky(corr), np.random.default_rng(0)
    p = np.exp(Compiled([], log_set_probability(sets, np.tile(mean, (8, 1)), chol))())
    brute, _ = oracles.simulate_two_stage(mean, np.zeros(3), np.ones(3), corr, 10**6, rng)
    ours, _ = draw_sets.kernel(np.tile(mean, (10**5, 1)), chol, np.array([1]))
    for drawn in (brute, ours):
        oracles.assert_frequencies(p, (drawn[:, None, :] == sets).all(axis=2))


def test_sets_stay_right_where_the_empty_set_is_all_but_certain():
    index, singles = np.tile([-30.0, -30.02], (2, 1)), np.eye(2, dtype=bool)
    odds = np.exp(stats.norm.logcdf(-30) - stats.norm.logcdf(-30.02))
    p = np.exp(Compiled([], log_set_probability(singles, index))())
    np.testing.assert_allclose(p, np.array([odds, 1]) / (1 + odds), rtol=1e-6)


def test_partial_correlations_give_the_lkj_distribution():
    shapes, x = correlation.lkj_shapes(4, eta=2), pt.vector()
    to_cholesky = Compiled([x], correlation.to_cholesky(x, 4))
    partials = np.random.default_rng(0).beta(shapes, shapes, (3000, 6))
    chols = np.array([to_cholesky(each) for each in partials])
    np.testing.assert_allclose(correlation.from_cholesky(chols[0]), partials[0])
    corr = chols @ chols.transpose(0, 2, 1)
    for i, j in zip(*np.tril_indices(4, -1), strict=True):  # each is Beta(eta − 1 + n / 2, same)
        assert stats.kstest((corr[:, i, j] + 1) / 2, stats.beta(3, 3).cdf)[1] > 1e-4
