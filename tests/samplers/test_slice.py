"""The overrelaxed steps of a cutoff's population, against densities that SciPy knows."""

import numpy as np
import oracles
import pytest
from scipy import stats

from choicezoo.samplers.cutoffs.sliding import overrelax
from choicezoo.samplers.slice import mirrored

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
DENSITIES = {
    "skewed": (lambda x: x - np.exp(x), stats.gumbel_l()),
    "narrow": (lambda x: -((100 * x) ** 2) / 2, stats.norm(0, 0.01)),
    "wide": (lambda x: -abs(x) / 5, stats.laplace(0, 5)),
    "two modes": (lambda x: 2 * np.log(abs(x)) - abs(x), stats.dgamma(3)),
}


def ranks_after_a_step(logp, exact):
    rng = np.random.default_rng(0)
    before = exact.rvs(4000, random_state=rng)
    after = [x + mirrored(lambda t, x=x: logp(x + t), 3.0, rng) for x in before]
    return exact.cdf(before), exact.cdf(after)


@pytest.mark.parametrize("case", DENSITIES)
def test_a_mirrored_step_keeps_the_density(case):
    before, after = ranks_after_a_step(*DENSITIES[case])
    assert (before != after).mean() > 0.7
    oracles.assert_mean(after[None, :, None] < LEVELS, LEVELS)


@pytest.mark.parametrize("case", ["skewed", "narrow", "wide"])
def test_it_lands_on_the_far_side(case):
    assert np.corrcoef(*ranks_after_a_step(*DENSITIES[case]))[0, 1] < -0.7


def test_the_mean_and_the_spread_keep_their_density():
    def logp(x):
        return -((x[0] + 2) ** 2) / 8 - (x[1] - 0.5) ** 2 / 2

    rng, chain = np.random.default_rng(0), [np.array([-1.0, 0.0])]
    for _ in range(4000):
        chain.append(overrelax(logp, chain[-1], rng))
    ranks = stats.norm([-2, 0.5], [2, 1]).cdf(chain[1:])
    oracles.assert_mean(ranks[None, ..., None] < LEVELS, LEVELS * np.ones((2, 1)))
