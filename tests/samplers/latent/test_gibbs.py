import numpy as np
import oracles
import pytensor.tensor as pt
import pytest
from panels import quick_fit, scenario
from scipy import stats

import choicezoo as cz
from choicezoo.core.plan import Plan
from choicezoo.ops.probit.orthant_draws import draw_positive
from choicezoo.samplers.latent import kernels
from choicezoo.support.graphs import Compiled

COV = np.array([[1, -0.5, 0.3], [-0.5, 1.4, 1], [0.3, 1, 1.8]])


def positive(mean, cov, size):
    means, rng = np.tile(np.array(mean, float), (size, 1)), np.random.default_rng(0)
    return means + draw_positive(means, np.zeros(size, int), np.array([cov], float), rng)


@pytest.mark.parametrize("mean", [(-1, 0.5, -0.3), (0.2, np.inf, -1.5)])
def test_truncated_draws_agree_with_plain_rejection(mean):
    free = mean + np.random.default_rng(1).multivariate_normal(np.zeros(3), COV, 1_000_000)
    kept, finite = free[(free > 0).all(axis=1)], np.isfinite(mean)
    oracles.assert_same_distribution(
        positive(mean, COV, 20_000)[None][..., finite], kept[None][..., finite]
    )


def test_one_coordinate_thirty_deviations_into_the_tail():
    draws = positive([-60, np.inf], [[4, 1], [1, 1]], 5000)[:, 0]
    assert stats.kstest(draws, stats.truncnorm(30, np.inf, -60, 2).cdf).pvalue > 1e-4


def test_two_coordinates_thirty_deviations_into_the_tail():
    """Rejection never succeeds here. The marginal is φ(x) Φ((rx − 30) / √(1 − r²))."""
    draws, r = positive([-30, -30], [[1, -0.5], [-0.5, 1]], 1000), -0.5
    x = np.linspace(30, 30.3, 30_001)
    log_density = stats.norm.logpdf(x) + stats.norm.logcdf((r * x - 30) / np.sqrt(1 - r**2))
    cdf = np.exp(log_density - log_density.max()).cumsum()
    for column in draws.T:
        assert stats.kstest(column, lambda y: np.interp(y, x - 30, cdf / cdf[-1])).pvalue > 1e-4


def visits(size, rng):
    """One visit without a purchase, and then ``size`` copies of one with. Household 1 has those."""
    x = np.array([[1, 0.4], *size * [[1, -0.7]]])
    w, owner = np.tile(rng.standard_normal((1, 2, 3)), (size, 1, 1)), np.r_[0, np.ones(size, int)]
    return x, owner, 1 + np.arange(size), np.full(size, 2), w


@pytest.mark.parametrize("offered", [(1, 1), (0, 1)])
def test_the_weight_is_the_density_of_the_ranks_and_its_mean_the_likelihood(offered):
    rng, size = np.random.default_rng(0), 4000
    beta, covs = 0.5 * rng.standard_normal((2, 5)), np.array([np.eye(3), np.eye(3), COV])
    data = (*visits(size, rng), np.tile(offered, (size, 1)))
    mean = np.r_[data[0][1] @ beta[1, :2], np.where(offered, data[4][0] @ beta[1, 2:], 50)]
    one = (*(each[:2] for each in data[:2]), *(each[:1] for each in data[2:]))

    def weights(ranks):
        logs = [kernels.log_weight.kernel(beta, covs, *one, x[None, :, None])[0][0] for x in ranks]
        return np.exp(logs) / stats.norm.cdf(-data[0][0] @ beta[0, :2])

    uniform = rng.random((size, 2))
    likelihood = oracles.orthant(mean, COV, np.ones(3, bool))
    oracles.assert_mean(weights(uniform), likelihood)
    latent = kernels.draw_utilities(beta, *data, covs, rng)
    ranks = kernels.ranks_of(beta, *data, covs, *latent)
    weighted = weights(uniform)[:, None] * uniform / likelihood
    oracles.assert_mean(ranks[None], *oracles.mean_and_error(weighted[None]))


def test_a_purchase_weighs_the_same_whatever_shares_its_block():
    rng, size = np.random.default_rng(0), 70
    beta, covs = rng.standard_normal((2, 5)), np.array([np.eye(3), 2 * COV, COV])
    x, owner = rng.standard_normal((size, 2)), np.repeat([0, 1], size // 2)
    brand, w = rng.integers(3, size=size), rng.standard_normal((size, 2, 3))
    own = (brand, w, rng.integers(2, size=(size, 2)), rng.random((size, 2, 2)))

    def weigh(rows):
        data = (x[rows], owner[rows], np.arange(len(rows)), *(each[rows] for each in own))
        return kernels.log_weight.kernel(beta, covs, *data)

    alone = zip(*(weigh([p]) for p in range(size)), strict=True)
    for together, each in zip(weigh(range(size)), alone, strict=True):
        np.testing.assert_allclose(together, sum(each), atol=1e-9)


def test_the_gradient_of_the_weight():
    rng, theta = np.random.default_rng(0), pt.vector("theta", shape=(37,))
    roots = theta[10:].reshape((3, 3, 3)) + 2 * np.eye(3)
    data = (*visits(2, rng), np.array([[1, 1], [0, 1]]), rng.random((2, 2, 2)))
    value = kernels.log_weight(theta[:10].reshape((2, 5)), roots @ roots.mT, *data).sum()
    function, at = Compiled([theta], [value, pt.grad(value, theta)]), rng.normal(0, 0.5, 37)
    numeric = oracles.gradient(lambda x: function(x)[0], at)
    np.testing.assert_allclose(function(at)[1], numeric, rtol=1e-5, atol=1e-8)


@pytest.mark.slow
def test_it_reaches_the_posterior_that_the_ghk_likelihood_gives():
    data = scenario(40, 6, outside="none").assign(
        available=lambda t: (t.index % 7 > 0) | (t.alternative == "none")
    )
    options = {"incidence": "each(display)", "utility": "alternative + price", "base": "b"}
    options |= {"heterogeneity": None}
    truth = {"incidence": 0.3, "utility": -0.7, "error_sd": 0.7, "incidence_cov": 0.5}
    data = cz.NoPurchaseProbit(data, **options).simulate(truth, random_seed=0)
    model, other = (cz.NoPurchaseProbit(data, **options) for _ in range(2))
    other._specification.plan = Plan(starts=4)
    ours, theirs = (quick_fit(each, draws=500, tune=150).idata.posterior for each in (model, other))
    for name in truth:
        oracles.assert_same_distribution(ours[name], theirs[name])
