import numba
import numpy as np
import pytest
from scipy import special, stats

from choicezoo.ops import normal


def at_each(function, points):
    """Only a kernel can call it."""
    kernel = numba.njit(lambda x: function(x))
    return np.array([kernel(each) for each in points]).T


def test_cdf_keeps_its_relative_accuracy_in_the_tail():
    x = np.linspace(-11.9, 11.9, 501)
    value, density = at_each(normal.cdf, x)
    np.testing.assert_allclose(value, special.ndtr(x), rtol=1e-8)
    np.testing.assert_allclose(density, stats.norm.pdf(x), rtol=1e-8)


def test_log_cdf_and_quantile_agree_with_scipy_everywhere():
    x = np.concatenate([-np.logspace(3, 1, 60), np.linspace(-10, 7, 401)])
    value, slope = at_each(normal.log_cdf, x)
    np.testing.assert_allclose(value, special.log_ndtr(x), rtol=1e-9, atol=1e-9)
    mills = np.exp(stats.norm.logpdf(x) - special.log_ndtr(x))
    np.testing.assert_allclose(slope, mills, rtol=1e-6, atol=1e-7)
    back = at_each(normal.quantile, special.log_ndtr(x))[0]
    np.testing.assert_allclose(back, x, atol=1e-6)


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, 1), (-np.inf, -45), (-1, 2), (9, 9.1), (-50, -49), (3, np.inf)]
)
def test_truncated_draws_have_their_distribution(low, high):
    rng, cdf = np.random.default_rng(0), stats.truncnorm(low, high).cdf
    assert stats.kstest([normal.draw_between(low, high, rng) for _ in range(4000)], cdf)[1] > 1e-4
    if low == -np.inf:
        assert stats.kstest([normal.draw_below(high, rng) for _ in range(4000)], cdf)[1] > 1e-4
