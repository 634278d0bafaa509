"""Our smoothing of many occasions' weights at once, against ArviZ's of one at a time."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

from choicezoo.diagnostics import pareto


def by_arviz(log_weights):
    if az.__version__.startswith("0."):
        return az.psislw(log_weights)
    from arviz_stats.base import array_stats

    return array_stats.psislw(-log_weights)


@pytest.mark.parametrize("draws", [30, 400, 2500])  # at which both versions take the same tail
def test_pareto_smoothing_gives_what_arviz_gives(draws):
    spreads = np.geomspace(0.01, 8, 20)[:, None]
    log_weights = 5 + spreads * np.random.default_rng(0).normal(size=(20, draws))
    (found, shape), (expected, known) = pareto.smooth(log_weights), by_arviz(log_weights)
    np.testing.assert_allclose(shape, known, atol=1e-8)
    np.testing.assert_allclose(special.log_softmax(found, axis=1), expected, atol=1e-8)


def test_a_known_pareto_tail_comes_back():
    shapes = np.array([-0.3, 0.2, 0.9])
    weights = 1 + stats.genpareto.rvs(shapes[:, None], size=(3, 200_000), random_state=0)
    errors = (1 + shapes) / np.sqrt(3 * np.sqrt(200_000))
    assert (abs(pareto.smooth(np.log(weights))[1] - shapes) < 4.5 * errors).all()


def test_rows_without_a_tail_or_with_too_few_distinct_draws_keep_their_weights():
    log_weights = np.zeros((3, 400))
    log_weights[1, :100] = -2
    log_weights[2, 3:] = -2
    found, shape = pareto.smooth(log_weights)
    np.testing.assert_array_equal(found, log_weights)
    assert list(shape) == [0, 0, np.inf]
