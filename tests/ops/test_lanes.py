import numba
import numpy as np

from choicezoo.ops import lanes


@numba.njit
def exp_and_log(x):
    result = np.empty((2, *x.shape))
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
