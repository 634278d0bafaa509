from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from kernels import correlated_sets
from scipy import stats

from choicezoo.ops.precision import ROUGH, working_in
from choicezoo.ops.probit import ghk
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.support.graphs import Compiled


@pytest.mark.parametrize(
    ("J", "tolerance"), [(2, 1e-4), (3, 1e-3), (4, 3e-3), (5, 2e-2), (7, 5e-2)]
)
def test_ghk_agrees_with_scipy(J, tolerance):
    mean, corr, sets = correlated_sets(J)
    value = Compiled([], log_orthant(mean[None], np.linalg.cholesky(corr), sets[None]))()[0]
    some = slice(None, None, max(1, len(sets) // 5))
    expected = np.log([oracles.orthant(mean, corr, each) for each in sets[some]])
    np.testing.assert_allclose(value[some], expected, atol=tolerance)
    assert np.exp(value).sum() == pytest.approx(1, abs=tolerance)


def test_ghk_is_accurate_for_rare_sets_under_high_correlations():
    mean, sets = np.array([-2.5, -2.5, -2.1, -2.0]), correlated_sets(4)[2]
    chol = np.linalg.cholesky(0.9 + 0.1 * np.eye(4))
    value = Compiled([], log_orthant(mean[None], chol, sets[None]))()[0]
    factor = np.linspace(-8, 8, 4001)  # given their common factor, the four are independent
    p = stats.norm.cdf((mean + np.sqrt(0.9) * factor[:, None]) / np.sqrt(0.1))
    expected = np.where(sets[:, None], p, 1 - p).prod(axis=2) @ stats.norm.pdf(factor) * 0.004
    np.testing.assert_allclose(value, np.log(expected), atol=0.01)


@pytest.mark.parametrize(("J", "far"), [(3, 1), (4, 1), (4, 10), (7, 1)])
def test_rough_orthants_are_near_the_exact_ones_and_come_only_on_request(J, far):
    mean, corr, sets = correlated_sets(J)
    x, chol = pt.vector(shape=(J,)), pt.matrix(shape=(J, J))
    value = log_orthant(x[None], chol, sets[None])[0]
    function = Compiled([x, chol], [value, *pytensor.grad(value.mean(), [x, chol])])
    at = far * mean, np.linalg.cholesky(corr)
    exact = function(*at)
    with working_in(ROUGH), ThreadPoolExecutor(1) as pool:
        rough, in_another_thread = function(*at), pool.submit(function, *at).result()
    for ours, expected in zip(rough, exact, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-3)
        assert not np.array_equal(ours, expected)
    np.testing.assert_equal(in_another_thread, exact)
    np.testing.assert_equal(function(*at), exact)


def test_an_orthant_does_not_depend_on_those_that_share_its_block():
    """Their sizes differ, and some are certain, impossible or not numbers."""
    mean, corr, sets = correlated_sets(5)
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
