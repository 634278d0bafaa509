"""The probit's kernel, against adaptive quadrature, enumeration and simulation."""

import numpy as np
import oracles
import pytest
from kernels import occasions, with_checked_gradient
from scipy import special

from choicezoo.rules.choice import PlainProbit, Probit, ProbitOverListedSets
from choicezoo.support.graphs import evaluate


def inputs(spread, scale_spread, N=6, J=4):
    utility, index = spread * np.random.default_rng(0).standard_normal((2, N, J))
    return utility, index, np.exp(scale_spread * np.linspace(-1, 1, J)), np.arange(N) % J


@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.1), (5, 3), (5, 15), (16, 2), (60, 1)])
def test_a_known_set_agrees_with_quadrature(J, spread):
    utility, members, choice = occasions(12, J, spread)
    found = with_checked_gradient(
        lambda x: PlainProbit(x, members).log_probability(choice), utility, 1e-3
    )
    rows = zip(utility, members, choice, strict=True)
    expected = [oracles.log_probit(v, np.ones(J), inside, d) for v, inside, d in rows]
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(("spread", "scale_spread"), [(1, 0), (1, 1.5), (4, 0.5), (20, 0.3)])
def test_probabilities_are_the_sum_over_sets(spread, scale_spread):
    utility, index, scale, choice = inputs(spread, scale_spread)
    rule, rows = Probit(utility, index, scale), zip(index, utility, choice, strict=True)
    expected = np.array([oracles.log_two_stage(c, v, scale, d) for c, v, d in rows])
    logs, table = evaluate([rule.log_probability(choice), rule.probabilities()])
    np.testing.assert_allclose(logs, expected, atol=2e-5)
    np.testing.assert_allclose(table[np.arange(6), choice], np.exp(expected), rtol=3e-5)
    np.testing.assert_allclose(table.sum(axis=1), 1)


def test_many_alternatives_keep_the_accuracy():
    utility, index, scale, choice = inputs(0.3, 0, J=40)
    value = evaluate(Probit(utility, index + np.inf, scale).log_probability(choice))
    rows = zip(utility, choice, strict=True)
    expected = [oracles.log_probit(v, scale, np.ones(40), d) for v, d in rows]
    np.testing.assert_allclose(value, expected, atol=2e-5)


@pytest.mark.parametrize("spread", [1, 12, 40])
@pytest.mark.parametrize("wrt", range(3))
def test_the_gradient_matches_finite_differences_also_far_in_the_tail(wrt, spread):
    *given, choice = inputs(spread, 0.4)
    limits = np.zeros((6, 4))
    limits[0, 1], limits[1, 2] = -np.inf, np.inf

    def log_probability(x):
        utility, index, scale = *given[:wrt], x, *given[wrt + 1 :]
        return Probit(utility, index + limits, scale).log_probability(choice)

    with_checked_gradient(log_probability, given[wrt], 5e-4)


def test_listed_sets_give_the_mean_of_their_own_probits():
    rng, (utility, _, scale, choice) = np.random.default_rng(1), inputs(2, 0.4, N=12)
    sets, log_weight = rng.random((12, 3, 4)) < 0.6, special.log_softmax(rng.random((12, 3)), 1)
    sets[np.arange(12), 1, choice] = True
    expected = [
        [oracles.log_probit(v, scale, each, d) if each[d] else -np.inf for each in own]
        for v, own, d in zip(utility, sets, choice, strict=True)
    ]

    def log_probability(x):
        return ProbitOverListedSets(x[:, :4], sets, x[:, 4:], scale).log_probability(choice)

    found = with_checked_gradient(log_probability, np.hstack([utility, log_weight]), 5e-4)
    np.testing.assert_allclose(found, special.logsumexp(log_weight + expected, axis=1), atol=2e-5)


def test_inclusion_agrees_with_simulation():
    utility, index, scale, choice = inputs(1, 0.5, N=1)
    rule, rng = Probit(utility, index, scale), np.random.default_rng(1)
    sets, chosen = oracles.simulate_two_stage(index[0], utility[0], scale, np.eye(4), 10**6, rng)
    before, after = evaluate([rule.inclusion(), rule.inclusion(choice)])
    oracles.assert_frequencies(before[0], sets)
    oracles.assert_frequencies(after[0], sets[chosen == choice[0]])


def test_impossible_choices_and_invalid_scales_have_probability_zero():
    utility, index, scale, choice = inputs(1, 0)
    index[0, 0] = -np.inf
    found = evaluate(Probit(utility, index, scale).log_probability(choice))
    assert np.isneginf(found).tolist() == [True] + 5 * [False]
    scale[0] = np.nan
    assert np.isneginf(evaluate(Probit(utility, index, scale).log_probability(choice))).all()
