import itertools

import numpy as np
import oracles
import pytest
from kernels import occasions, with_checked_gradient
from scipy import special, stats

from choicezoo.ops import pieces
from choicezoo.ops.compensatory import CutoffIntegratedOut
from choicezoo.ops.families import by_occasion
from choicezoo.ops.families.logit import Logit
from choicezoo.ops.families.probit import Probit
from choicezoo.ops.precision import EXACT, FINE
from choicezoo.support.graphs import Compiled


@pytest.mark.parametrize("outside", [True, False])
def test_the_integral_is_the_mean_over_cutoffs(outside):
    utility, available, choice = occasions(6, 3, 1)
    owner, is_outside = np.array([0, 0, 0, 1, 2, 2]), np.array([False, False, outside])
    available = available | is_outside
    integral = CutoffIntegratedOut(Probit, available & is_outside, available, owner)

    def function(x):
        utility = x[2:].reshape((6, 3))
        return integral(utility, utility, x[0], x[1], choice)

    found = with_checked_gradient(function, np.r_[-0.3, 0.8, utility.ravel()], 1e-4)
    expected = np.zeros(3)
    for low, high in itertools.pairwise([-9, *np.sort(utility.ravel()), 9]):
        sets = available & ((utility > (low + high) / 2) | is_outside)
        sets = np.where(sets.any(axis=1, keepdims=True), sets, available)
        logs = [
            oracles.log_probit(v, np.ones(3), members, d) if members[d] else -np.inf
            for v, members, d in zip(utility, sets, choice, strict=True)
        ]
        mass = np.diff(stats.norm.cdf([low, high], -0.3, 0.8))
        expected += mass * np.exp(np.bincount(owner, logs))
    np.testing.assert_allclose(found, np.log(expected), atol=1e-5)


@pytest.mark.parametrize("family", [Probit, Logit])
@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.3), (5, 8), (20, 2)])
def test_the_pieces_and_their_integral_agree_with_trying_each_set(J, spread, outside, family):
    """With ties, with choices far behind, and with many more pieces than lanes."""
    utility, available, choice = occasions(30, J, spread)
    utility[::3], owner = utility[::3].round(), np.repeat([0, 1, 2, 3], [1, 3, 20, 6])
    is_outside = (np.arange(J) == J - 1) & outside
    available = available | is_outside
    integral = CutoffIntegratedOut(family, available & is_outside, available, owner)

    def log_likelihood(h, cutoff):
        sets = available & ((utility >= cutoff) | is_outside)
        sets = np.where(sets.any(axis=1, keepdims=True), sets, available)
        return by_occasion.evaluate(family, [utility], sets, choice, EXACT)[0][owner == h].sum()

    edges, _, leaves = pieces.between(utility, available & ~is_outside, np.array([0, 1, 4, 24, 30]))
    choices = pieces.Choices(family, utility, choice, available, owner)
    likelihood = pieces.by_piece(choices, leaves * available, edges[:, 1:].shape, FINE, False)[0]
    integrals = []
    for h in range(4):
        own = np.r_[-np.inf, np.unique(utility[owner == h]), np.inf]
        logs = np.array([log_likelihood(h, cutoff) for cutoff in own[1:]])
        found = likelihood[h, np.searchsorted(edges[h], own[1:]) - 1]
        np.testing.assert_allclose(found / found.max(), np.exp(logs - logs.max()), atol=1e-3)
        integrals.append(special.logsumexp(logs, b=np.diff(stats.norm.cdf(own, 0, spread))))
    found = Compiled([], integral(utility, utility, 0.0, spread, choice))()
    np.testing.assert_allclose(found, integrals, atol=3e-4)  # 20 integrals, each good to 1e-5
    untied = utility + np.random.default_rng(1).permutation(30 * J).reshape(30, J) * 1e-3
    if J < 20:
        with_checked_gradient(lambda x: integral(x, x, 0.0, spread, choice), untied, 2e-3)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf])
def test_the_utilities_of_a_diverging_path_are_impossible(wild):
    utility, available, first = np.array([[wild, wild, 0]]), np.ones((1, 3), bool), np.array([0])
    integral = CutoffIntegratedOut(Probit, ~available, available, first)
    assert Compiled([], integral(utility, utility, 0.0, 1.0, first))() == -np.inf
