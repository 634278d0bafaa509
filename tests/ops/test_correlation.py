import numpy as np
import pytensor.tensor as pt
from scipy import stats

from choicezoo.ops import correlation
from choicezoo.support.graphs import Compiled


def test_partial_correlations_give_the_lkj_distribution():
    shapes, x = correlation.lkj_shapes(4, eta=2), pt.vector()
    to_cholesky = Compiled([x], correlation.to_cholesky(x, 4))
    partials = np.random.default_rng(0).beta(shapes, shapes, (3000, 6))
    chols = np.array([to_cholesky(each) for each in partials])
    np.testing.assert_allclose(correlation.from_cholesky(chols[0]), partials[0])
    corr = chols @ chols.transpose(0, 2, 1)
    for i, j in zip(*np.tril_indices(4, -1), strict=True):  # each is Beta(eta − 1 + n / 2, same)
        assert stats.kstest((corr[:, i, j] + 1) / 2, stats.beta(3, 3).cdf)[1] > 1e-4
