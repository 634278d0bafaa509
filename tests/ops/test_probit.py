import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from choicezoo.ops.probit.equal import log_equal_probit
from choicezoo.ops.probit.general import inclusion, log_probit, probit
from choicezoo.ops.probit.over_sets import log_over_sets
from choicezoo.ops.rows import take_rows
from choicezoo.support.graphs import Compiled


def inputs(spread, scale_spread, N=6, S=1, J=4):
    rng = np.random.default_rng(0)
    return [
        spread * rng.standard_normal((N, J)),
        np.exp(scale_spread * np.linspace(-1, 1, J)),
        spread * rng.standard_normal((N, S, J)),
        special.log_softmax(rng.standard_normal((N, S)), axis=1),
        np.arange(N) % J,
    ]


@pytest.mark.parametrize(("spread", "scale_spread"), [(1, 0), (1, 1.5), (4, 0.5), (20, 0.3)])
def test_probabilities_are_the_sum_over_sets(spread, scale_spread):
    utility, scale, index, _, choice = given = inputs(spread, scale_spread)
    rows = zip(index[:, 0], utility, choice, strict=True)
    expected = np.array([oracles.log_two_stage(c, v, scale, d) for c, v, d in rows])
    np.testing.assert_allclose(log_probit.kernel(*given)[0], expected, atol=2e-5)
    (table,) = probit.kernel(*given[:4])
    np.testing.assert_allclose(table[np.arange(6), choice], np.exp(expected), rtol=3e-5)
    np.testing.assert_allclose(table.sum(axis=1), 1)


def test_many_alternatives_keep_the_accuracy():
    utility, scale, index, log_weight, choice = inputs(0.3, 0, J=40)
    value = log_probit.kernel(utility, scale, index + np.inf, log_weight, choice)[0]
    rows = zip(utility, choice, strict=True)
    expected = [oracles.log_probit(v, scale, np.ones(40), d) for v, d in rows]
    np.testing.assert_allclose(value, expected, atol=2e-5)


@pytest.mark.parametrize("spread", [1, 12])
@pytest.mark.parametrize("wrt", range(4))
def test_gradient_matches_finite_differences(wrt, spread):
    given = inputs(spread, 0.4, S=2)
    given[2][0, 0, 1], given[2][1, 1, 2] = -np.inf, np.inf
    x = pt.tensor(shape=given[wrt].shape)
    total = log_probit(*given[:wrt], x, *given[wrt + 1 :]) @ np.arange(1.0, 7)
    function = Compiled([x], [total, pytensor.grad(total, x)])
    expected = oracles.gradient(lambda x: function(x)[0], given[wrt])
    np.testing.assert_allclose(function(given[wrt])[1], expected, atol=5e-4, rtol=1e-4)


@pytest.mark.parametrize("J", [3, 4, 5, 6])
@pytest.mark.parametrize("spread", [0.5, 2, 6])
def test_equal_scales_give_what_the_general_integral_gives(spread, J):
    utility, _, index, _, choice = given = inputs(spread, 0, N=2000, J=J)
    index += 0.5
    value, d_utility, _, d_index, *_ = log_probit.kernel(*given)
    found = log_equal_probit.kernel(utility, index[:, 0].copy(), choice)
    np.testing.assert_allclose(found[0], value, atol=3e-5)
    np.testing.assert_allclose(found[1], d_utility, atol=5e-4, rtol=1e-3)
    np.testing.assert_allclose(found[2], d_index[:, 0], atol=5e-4, rtol=1e-3)


@pytest.mark.parametrize(("spread", "J"), [(1, 4), (8, 4), (1.5, 8)])
def test_so_does_the_sum_over_listed_sets(spread, J):
    utility, scale, index, log_weight, choice = inputs(spread, 0, N=200, S=3, J=J)
    sets = 1 * (index > 0)
    log_weight[::5, 0] = -np.inf
    index = np.where(sets, np.inf, -np.inf)
    value, d_utility, _, _, d_weight, _ = log_probit.kernel(
        utility, scale, index, log_weight, choice
    )
    assert np.isneginf(value).any()  # no set holds the choice
    found = log_over_sets.kernel(utility, sets, log_weight, choice)
    np.testing.assert_allclose(found[0], value, atol=3e-5)
    np.testing.assert_allclose(found[1], d_utility, atol=5e-4, rtol=1e-3)
    np.testing.assert_allclose(found[2], d_weight, atol=3e-5)


def test_inclusion_agrees_with_simulation():
    utility, scale, index, log_weight, choice = given = inputs(1, 0.5, N=1)
    rng = np.random.default_rng(1)
    sets, chosen = oracles.simulate_two_stage(index[0, 0], utility[0], scale, np.eye(4), 10**6, rng)
    oracles.assert_frequencies(inclusion.kernel(index, log_weight)[0][0], sets)
    oracles.assert_frequencies(log_probit.kernel(*given)[-1][0], sets[chosen == choice[0]])


def test_impossible_choices_and_invalid_inputs_have_probability_zero():
    given = inputs(1, 0)
    given[2][0, 0, 0] = -np.inf
    assert np.isneginf(log_probit.kernel(*given)[0]).tolist() == [True] + 5 * [False]
    given[1][0] = np.nan
    assert np.isneginf(log_probit.kernel(*given)[0]).all()


def test_mismatched_shapes_never_reach_the_kernel():
    given = inputs(1, 0)
    with pytest.raises(ValueError, match="needs axes"):
        log_probit(*given[:4], np.zeros(5, int))


def test_take_rows_and_its_gradient():
    rng, rows = np.random.default_rng(0), np.array([2, 0, 2, 3])
    value, weights = rng.standard_normal((2, 4, 2, 3))
    x = pt.tensor(shape=value.shape)
    total = (take_rows(x, rows) * weights).sum()
    taken, gradient = Compiled([x], [take_rows(x, rows), pytensor.grad(total, x)])(value)
    np.testing.assert_array_equal(taken, value[rows])
    expected = oracles.gradient(lambda x: (x[rows] * weights).sum(), value)
    np.testing.assert_allclose(gradient, expected, atol=1e-8)
