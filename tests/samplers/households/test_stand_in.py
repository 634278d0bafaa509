"""The curvature that tuning learns of each household's likelihood."""

import numpy as np
import pytest

from choicezoo.ops.lanes import WIDTH
from choicezoo.samplers.curvature import downward_curvature
from choicezoo.samplers.households.likelihoods import Evaluation
from choicezoo.samplers.households.stand_in import Curvature


class Quadratic:
    def __call__(self, x, precision):
        return Evaluation(-(x**2).sum(axis=1), -2 * x)


@pytest.mark.parametrize("moments", [[81], range(1, 50), range(1, 101)])
def test_a_spread_that_is_almost_zero_leaves_no_mark(moments):
    x = np.ones((1, 2, WIDTH))
    curvature = Curvature(Quadratic(), 1e-5, x.shape)
    for count in range(1, 101):
        curvature.learn(x, x * (1e-6 if count in moments else 1))
    np.testing.assert_allclose(curvature.matrix[0, :, :, 0], 2 * np.eye(2), atol=0.02)


@pytest.mark.parametrize("spread", [1, 1e-3])
def test_an_upward_bend_counts_as_zero_however_small_the_spread(spread):
    bends = np.array([2.0, -0.5, 0.0])

    def saddle(x):
        return -(bends * x**2).sum(axis=-1) / 2, -bends * x

    found = downward_curvature(saddle, np.ones((1, 3)), np.array([1, spread, 1]), 1e-4)
    np.testing.assert_allclose(found[0], np.diag([2, 0, 0]), atol=0.01)
