"""What the tests of kernels share."""

import itertools

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt

from choicezoo.support.graphs import Compiled


def with_checked_gradient(function, x, tolerance=1e-5):
    """``function(x)``, once its gradient has matched finite differences."""
    symbol = pt.tensor(shape=x.shape)
    output = function(symbol)
    total = (output.ravel() * (1 + pt.arange(output.size) % 3)).sum()
    compiled = Compiled([symbol], [output, total, pytensor.grad(total, symbol)])
    differences = oracles.gradient(lambda x: compiled(x)[1], x, step=1e-4)
    np.testing.assert_allclose(compiled(x)[2], differences, atol=tolerance, rtol=tolerance)
    return compiled(x)[0]


def occasions(N, J, spread):
    rng = np.random.default_rng(0)
    members, choice = rng.random((N, J)) < 0.8, rng.integers(J, size=N)
    members[np.arange(N), choice] = True
    return spread * rng.standard_normal((N, J)), members, choice


def correlated_sets(J):
    """An index, a correlation matrix, and every set."""
    rng = np.random.default_rng(J)
    corr = np.corrcoef(rng.standard_normal((J, 3 * J + 3)))
    sets = np.array(list(itertools.product([False, True], repeat=J)))
    return 0.7 * rng.standard_normal(J), corr, sets
