import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from kernels import correlated_sets
from scipy import stats

from choicezoo.ops import correlation
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.rules.sets import ProbitSets
from choicezoo.support.graphs import Compiled


@pytest.mark.parametrize("correlated", [False, True])
def test_set_probability_gradient_matches_finite_differences(correlated):
    _, _, sets = correlated_sets(4)
    sets, offered = sets[1:], np.ones((15, 4), bool)
    offered[:3, 0] = False
    x = pt.vector(shape=(10,))
    chol = pt.specify_shape(correlation.to_cholesky(x[4:], 4), (4, 4)) if correlated else None
    total = ProbitSets(pt.where(offered, x[:4], -np.inf), chol).log_probability(sets) @ np.arange(
        15.0
    )
    function = Compiled([x], [total, pytensor.grad(total, x)])
    at = np.random.default_rng(0).uniform(0.2, 0.8, 10)
    expected = oracles.gradient(lambda x: function(x)[0], at)
    np.testing.assert_allclose(function(at)[1], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("shift", [0, -2])
def test_set_probabilities_and_draws_agree_with_rejection_sampling(shift):
    mean, corr, sets = correlated_sets(3)
    mean, chol, rng = mean + shift, np.linalg.cholesky(corr), np.random.default_rng(0)
    p = np.exp(Compiled([], ProbitSets(np.tile(mean, (8, 1)), chol).log_probability(sets))())
    brute, _ = oracles.simulate_two_stage(mean, np.zeros(3), np.ones(3), corr, 10**6, rng)
    ours, _ = draw_sets.kernel(np.tile(mean, (10**5, 1)), chol, np.array([1]))
    for drawn in (brute, ours):
        oracles.assert_frequencies(p, (drawn[:, None, :] == sets).all(axis=2))


def test_sets_stay_right_where_the_empty_set_is_all_but_certain():
    index, singles = np.tile([-30.0, -30.02], (2, 1)), np.eye(2, dtype=bool)
    odds = np.exp(stats.norm.logcdf(-30) - stats.norm.logcdf(-30.02))
    p = np.exp(Compiled([], ProbitSets(index).log_probability(singles))())
    np.testing.assert_allclose(p, np.array([odds, 1]) / (1 + odds), rtol=1e-6)
