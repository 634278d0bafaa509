import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special

from choicezoo.ops.probit import tried, tried_correlated
from choicezoo.rules.experiential import TriedSet
from choicezoo.support.graphs import Compiled


def by_adaptive_quadrature(utility, scale, can_search):
    """log P(the first member wins)."""

    def log_integrand(u):
        level = utility[0] + scale[0] * np.asarray(u)[..., None]
        return -(u**2) / 2 + special.log_ndtr((level - utility[1:]) / scale[1:]).sum(axis=-1)

    low = max(-utility[0] / scale[0] if can_search else -12, -12)
    grid = low + np.linspace(0, 150, 30001)
    top, peak = grid[log_integrand(grid).argmax()], log_integrand(grid).max()
    area, _ = integrate.quad(
        lambda u: np.exp(log_integrand(u) - peak),
        *(max(low, top - 9), top + 9),
        points=[top + 0.1],
        epsrel=1e-10,
        limit=200,
    )
    return peak + np.log(area / np.sqrt(2 * np.pi))


@pytest.mark.parametrize("spread", [1, 4, 15])
def test_independent_errors_agree_with_adaptive_quadrature_far_into_the_tails(spread):
    rng = np.random.default_rng(spread)
    for size in (1, 2, 2, 3, 3, 4, 6, 10, 25) * 3:
        utility, scale = spread * rng.standard_normal(size), rng.lognormal(0, 0.6, size)
        can_search = rng.integers(2, size=1)
        arrays = utility, scale, np.array([0, size]), np.zeros(1, int), can_search
        expected = by_adaptive_quadrature(utility, scale, can_search[0])
        assert tried.log_independent.kernel(*arrays)[0][0] == pytest.approx(expected, 1e-7, 1e-5)


MEMBERS = (
    np.array([[1, 1, 1, 1], [0, 1, 0, 1], [1, 0, 1, 1], [0, 0, 1, 0], [1, 1, 0, 1], [0] * 4]) > 0
)
CAN_SEARCH = np.array([0, 1, 1, 1, 1, 1]) > 0
OUTCOME = np.array([2, 3, 4, 2, 1, 4])
ROOT = np.array([[1, 0, 0, 0], [0.6, 0.9, 0, 0], [-0.3, 0.2, 0.7, 0], [0.2, -0.5, 0.4, 1.2]])
UTILITY = np.random.default_rng(0).standard_normal(MEMBERS.sum())


@pytest.mark.parametrize("errors", ["scales", "covariance", "ranks"])
def test_gradients(errors):
    x, M = pt.vector(), MEMBERS.sum()
    root = x[M:].reshape((4, 4))
    ranks = np.random.default_rng(1).random(M) if errors == "ranks" else None
    cov = pt.diagonal(root) if errors == "scales" else root @ root.T
    rule = TriedSet(MEMBERS, CAN_SEARCH, x[:M], cov, ranks=ranks)
    total = rule.log_probability(OUTCOME) @ np.arange(1.0, 7)
    function, at = Compiled([x], [total, pytensor.grad(total, x)]), np.r_[UTILITY, ROOT.ravel()]
    expected = oracles.gradient(lambda x: function(x)[0], at)
    np.testing.assert_allclose(function(at)[1], expected, atol=2e-4)


def test_ranks_give_an_unbiased_estimate_and_are_drawn_in_proportion_to_it():
    ranks, rng = pt.vector(), np.random.default_rng(0)
    exact = TriedSet(MEMBERS, CAN_SEARCH, UTILITY, ROOT @ ROOT.T)
    rule = TriedSet(MEMBERS, CAN_SEARCH, UTILITY, ROOT @ ROOT.T, ranks=ranks)
    ratio = Compiled(
        [ranks], pt.exp(rule.log_probability(OUTCOME) - exact.log_probability(OUTCOME))
    )
    uniform = rng.random((8000, len(UTILITY)))
    ratios = np.array([ratio(each) for each in uniform])
    oracles.assert_mean(ratios[None], 1, 1e-4)

    inputs = [
        np.array(pt.as_tensor(x).eval(mode="FAST_COMPILE")) for x in rule.correlated_inputs(OUTCOME)
    ]
    drawn = np.array([ratio(tried_correlated.draw_ranks(*inputs, each, rng)) for each in uniform])
    # Drawn in proportion to the ratio r, its inverse has the mean 1. Uniform ranks give more.
    oracles.assert_mean(1 / drawn[None], 1, 1e-4)
    with pytest.raises(AssertionError, match="!="):
        oracles.assert_mean(1 / ratios[None], 1, 1e-4)
