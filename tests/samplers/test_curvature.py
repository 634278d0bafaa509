"""The curvature that tuning learns of each household's likelihood."""

import numpy as np

from choicezoo.ops.lanes import WIDTH
from choicezoo.samplers.households.likelihoods import Evaluation
from choicezoo.samplers.households.stand_in import Curvature


class Quadratic:
    reach = 1e-5

    def __call__(self, x):
        return Evaluation(-(x**2).sum(axis=1), -2 * x)


def test_a_moment_at_which_a_spread_is_almost_zero_leaves_no_mark():
    x = np.ones((1, 2, WIDTH))
    curvature = Curvature(Quadratic(), x.shape)
    for count in range(1, 101):
        curvature.learn(x, x * (1e-6 if count == 81 else 1))
    np.testing.assert_allclose(curvature.matrix[0, :, :, 0], 2 * np.eye(2), atol=0.3)
