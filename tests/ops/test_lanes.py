import numba
import numpy as np
from scipy import stats

from choicezoo.ops import lanes, normal_lanes


@numba.njit
def exp_and_log(x):
    result = np.empty((2, *x.shape), x.dtype)
    for r in range(len(x)):
        lanes.store(result, (0, r), lanes.exp(lanes.load(x, (r,))))
        lanes.store(result, (1, r), lanes.log(lanes.load(result, (0, r))))
    return result


def test_exp_and_log_equal_numpys():
    x = np.r_[np.linspace(-700, 700, 1600), np.linspace(-2, 2, 1600)].reshape(-1, lanes.WIDTH)
    exp, log = exp_and_log(x)
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(log, np.log(exp), rtol=1e-13, atol=1e-13)
    edges = exp_and_log(np.resize([-np.inf, -800, np.nan, np.nan], (1, lanes.WIDTH)))
    np.testing.assert_array_equal(edges[0, 0, :3], [0, 0, np.nan])
    assert np.isnan(edges[1, 0, 2])


def test_exp_and_log_in_single_precision():
    x = np.linspace(-80, 80, 1600, dtype=np.float32).reshape(-1, lanes.WIDTH)
    exp, log = exp_and_log(x)
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-5)
    np.testing.assert_allclose(log, np.log(exp), atol=2e-5)


@numba.njit
def normal_functions(x, p, log_p):
    result = np.empty((6, *x.shape))
    for r in range(len(x)):
        found = normal_lanes.cdf(lanes.load(x, (r,)))
        inverse = normal_lanes.quantile(
            lanes.load(p, (r,)), lanes.like(p, 1.0), lanes.load(log_p, (r,))
        )
        for k, each in enumerate(found + inverse):
            lanes.store(result, (k, r), each)
    return result


def test_the_normal_distribution_equals_scipys():
    x = np.r_[np.linspace(-40, 3, 3200), np.linspace(-300, 40, 1600)].reshape(-1, lanes.WIDTH)
    log_p = stats.norm.logcdf(x)
    cdf, factor, power, hazard, quantile, slope = normal_functions(x, stats.norm.cdf(x), log_p)
    np.testing.assert_allclose(cdf, stats.norm.cdf(x), 1e-9, 1e-300)
    np.testing.assert_allclose(np.log(factor) + power, log_p, rtol=1e-13, atol=1e-10)
    np.testing.assert_allclose(hazard, np.exp(stats.norm.logpdf(x) - log_p), 1e-9, 1e-300)
    for low, high, error in ((-40, 3, 1e-9), (3, 5, 1e-6), (-300, -40, 1e-3)):
        inside = (low <= x) & (x <= high)
        np.testing.assert_allclose(quantile[inside], x[inside], rtol=0, atol=error)
    inside = (x >= -40) & (x <= 5)
    np.testing.assert_allclose((slope * hazard)[inside], 1, rtol=1e-5)
    assert np.isfinite(quantile).all() and np.isfinite(slope).all()


def test_the_normal_distribution_in_single_precision():
    x = np.linspace(-12, 3, 1600, dtype=np.float32).reshape(-1, lanes.WIDTH)
    p = stats.norm.cdf(x.astype(float))
    given = (each.astype(np.float32) for each in (x, p, np.log(p)))
    cdf, _, _, hazard, quantile, slope = normal_functions(*given)
    np.testing.assert_allclose(cdf, p, rtol=1e-4)
    np.testing.assert_allclose(hazard, stats.norm.pdf(x) / p, rtol=1e-4)
    np.testing.assert_allclose(quantile, x, atol=1e-4)
    np.testing.assert_allclose(slope * hazard, 1, rtol=1e-3)
