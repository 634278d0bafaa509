import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
from scipy import special

from choicezoo.ops.rows import log_sum_exp, take_rows
from choicezoo.support.graphs import Compiled, evaluate


def test_log_sum_exp_agrees_with_scipy_also_far_out_and_where_terms_are_impossible():
    terms = np.array(
        [[0.3, -1], [-900, -905], [-np.inf, 2], [-np.inf, -np.inf], [np.nan, 1], [-np.inf, np.nan]]
    )
    np.testing.assert_allclose(evaluate(log_sum_exp(terms)), special.logsumexp(terms, axis=1))


def test_the_gradient_of_log_sum_exp_matches_finite_differences():
    x, (at, step) = pt.matrix(), np.random.default_rng(0).normal(size=(2, 5, 3))
    total = np.arange(5.0) @ log_sum_exp(x)
    function = Compiled([x], [total, pytensor.grad(total, x)])
    change = (function(at + 1e-6 * step)[0] - function(at - 1e-6 * step)[0]) / 2e-6
    np.testing.assert_allclose(np.vdot(function(at)[1], step), change, rtol=1e-6)


def test_take_rows_and_its_gradient():
    rng, rows = np.random.default_rng(0), np.array([2, 0, 2, 3])
    value, weights = rng.standard_normal((2, 4, 2, 3))
    x = pt.tensor(shape=value.shape)
    total = (take_rows(x, rows) * weights).sum()
    taken, gradient = Compiled([x], [take_rows(x, rows), pytensor.grad(total, x)])(value)
    np.testing.assert_array_equal(taken, value[rows])
    expected = oracles.gradient(lambda x: (x[rows] * weights).sum(), value)
    np.testing.assert_allclose(gradient, expected, atol=1e-8)
