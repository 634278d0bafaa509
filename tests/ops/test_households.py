"""The ops of hierarchical models."""

import itertools

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, special, stats

from choicezoo.ops.compensatory import Compensatory
from choicezoo.ops.households import household_linear
from choicezoo.ops.logit import log_logit
from choicezoo.ops.probit.equal import log_equal_probit
from choicezoo.ops.probit.plain import log_plain_probit
from choicezoo.ops.probit.plain_shares import plain_shares
from choicezoo.ops.wishart import InverseWishart
from choicezoo.ops.within_set import GUMBEL, NORMAL
from choicezoo.rules.choice import Probit
from choicezoo.support.graphs import Compiled


def evaluate(function, x, tolerance=1e-5):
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


@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.1), (5, 3), (5, 15), (16, 2), (60, 1)])
def test_plain_probit(J, spread):
    utility, members, choice = occasions(12, J, spread)
    found = evaluate(lambda x: log_plain_probit(x, members, choice), utility, 1e-3)
    rows = zip(utility, members, choice, strict=True)
    expected = [oracles.log_probit(v, np.ones(J), inside, d) for v, inside, d in rows]
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.5), (5, 4), (5, 15), (16, 2), (60, 0.3)])
def test_plain_shares_agree_with_quadrature(J, spread):
    utility, members, _ = occasions(2 if J > 10 else 12, J, spread)
    (found,) = plain_shares.kernel(utility, members.astype(int))
    assert not found[~members].any()
    cells = zip(*np.nonzero(members), strict=True)
    expected = [oracles.log_probit(utility[n], np.ones(J), members[n], d) for n, d in cells]
    np.testing.assert_allclose(found[members], np.exp(expected), rtol=2e-5, atol=1e-300)


@pytest.mark.parametrize("second", [0, 0.5, 2, 4, 8])
@pytest.mark.parametrize("last", [1, 4, 7, 9, 11, 14])
def test_plain_shares_hold_wherever_the_nodes_move(second, last):
    utility, members = -np.array([[second, 0, last, last, 1e3]]), np.array([[1, 1, 1, 1, 0]])
    (found,) = plain_shares.kernel(utility, members)
    expected = [oracles.log_probit(utility[0], np.ones(5), members[0] > 0, d) for d in range(3)]
    np.testing.assert_allclose(found[0, :3], np.exp(expected), rtol=2e-5)


@pytest.mark.parametrize("level", [-15, -1.5, 1, 6])
@pytest.mark.parametrize(("J", "spread"), [(2, 1), (4, 3), (5, 15), (16, 2), (100, 0.5)])
def test_equal_probit_agrees_with_the_general_rule(J, spread, level):
    utility, members, choice = occasions(3 if J > 20 else 12, J, spread)
    x = np.stack([utility, np.random.default_rng(1).normal(level, 1, utility.shape)])

    def index(x):
        return pt.where(members, x[1], -np.inf)

    found = evaluate(lambda x: log_equal_probit(x[0], index(x), choice), x, 1e-3)
    general = Probit.independent(utility, np.ones(J), index(x)).log_probability(choice)
    np.testing.assert_allclose(found, Compiled([], general)(), atol=2e-5)


@pytest.mark.parametrize("spread", [1, 30, 1000])
def test_logit(spread):
    utility, members, choice = occasions(12, 4, spread)
    found = evaluate(lambda x: log_logit(x, members, choice), utility)
    expected = special.log_softmax(np.where(members, utility, -np.inf), axis=1)
    np.testing.assert_allclose(found, expected[np.arange(12), choice], atol=1e-11)


@pytest.mark.parametrize("op", [log_logit, log_plain_probit])
def test_a_choice_outside_the_set_is_impossible(op):
    assert Compiled([], op(np.zeros((1, 3)), np.array([[1, 0, 1]]), np.array([1])))() == -np.inf


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf])
def test_the_utilities_of_a_diverging_path_are_impossible(wild):
    utility, ones, first = np.array([[wild, wild, 0]]), np.ones((1, 3)), np.array([0])
    outputs = [
        log_plain_probit(utility, ones, first),
        log_equal_probit(utility, ones, first),
        Probit.independent(utility, ones[0], ones).log_probability(first),
        Compensatory(ones.astype(int), first).integrated(utility, 0.0, 1.0, first),
    ]
    assert np.isneginf(Compiled([], outputs)()).all()


def test_each_household_multiplies_by_its_own_coefficients():
    rng, household = np.random.default_rng(0), np.array([0, 0, 0, 2, 3, 3])
    terms, coefficients = rng.standard_normal((6, 3, 2)), rng.standard_normal((5, 2))
    found = evaluate(lambda x: household_linear(terms, x, household), coefficients)
    np.testing.assert_allclose(found, np.einsum("njk,nk->nj", terms, coefficients[household]))


@pytest.mark.parametrize("outside", [True, False])
def test_compensatory_likelihood_is_the_mean_over_cutoffs(outside):
    utility, available, choice = occasions(6, 3, 1)
    owner, is_outside = np.array([0, 0, 0, 1, 2, 2]), np.array([False, False, outside])
    available = available | is_outside
    status = available * (1 + is_outside)

    def function(x):
        return Compensatory(status, owner).integrated(x[2:].reshape((6, 3)), x[0], x[1], choice)

    found = evaluate(function, np.r_[-0.3, 0.8, utility.ravel()], 1e-4)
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


@pytest.mark.parametrize("errors", [NORMAL, GUMBEL])
@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(("J", "spread"), [(2, 1), (5, 0.3), (5, 8), (20, 2)])
def test_compensatory_kernels_agree_with_trying_each_set(J, spread, outside, errors):
    """With ties, with choices far behind, and with many more pieces than lanes."""
    utility, available, choice = occasions(30, J, spread)
    utility[::3], owner = utility[::3].round(), np.repeat([0, 1, 2, 3], [1, 3, 20, 6])
    is_outside = (np.arange(J) == J - 1) & outside
    available = available | is_outside
    fast = Compensatory(available * (1 + is_outside), owner, errors)
    op = log_plain_probit if errors == NORMAL else log_logit

    def log_likelihood(h, cutoff):
        sets = available & ((utility >= cutoff) | is_outside)
        sets = np.where(sets.any(axis=1, keepdims=True), sets, available)
        return op.kernel(utility, 1 * sets, choice)[0][owner == h].sum()

    likelihood, edges = fast.by_piece(utility, choice)
    integrals = []
    for h in range(4):
        own = np.r_[-np.inf, np.unique(utility[owner == h]), np.inf]
        logs = np.array([log_likelihood(h, cutoff) for cutoff in own[1:]])
        found = likelihood[h, np.searchsorted(edges[h], own[1:]) - 1]
        np.testing.assert_allclose(found / found.max(), np.exp(logs - logs.max()), atol=1e-3)
        integrals.append(special.logsumexp(logs, b=np.diff(stats.norm.cdf(own, 0, spread))))
    found = Compiled([], fast.integrated(utility, 0.0, spread, choice))()
    np.testing.assert_allclose(found, integrals, atol=3e-4)  # 20 integrals, each good to 1e-5
    untied = utility + np.random.default_rng(1).permutation(30 * J).reshape(30, J) * 1e-3
    if J < 20:
        evaluate(lambda x: fast.integrated(x, 0.0, spread, choice), untied, 2e-3)


SCALE = np.array([[2, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 3]])


@pytest.mark.parametrize(
    ("block", "offset"), [([0, 0, 0], 0), ([0, 0, 1], 0), ([0, 1, 2], 0), ([0, 0, 1], -3)]
)
def test_inverse_wishart_density_is_scipys_times_the_jacobian(block, offset):
    shear = np.array([[1, offset, 0], [0, 1, 0], [0, 0, 1]])
    wishart = InverseWishart(7, SCALE, np.array(block), shear=shear if offset else None)
    scale = shear @ SCALE @ shear.T
    free = np.tril(wishart.together)
    packed, symbol = np.random.default_rng(0).standard_normal(free.sum()) / 2, pt.vector()
    unpack = Compiled([symbol], wishart.unpack(symbol))
    np.testing.assert_allclose(wishart.pack(unpack(packed)), packed)

    def covariance(x):
        return unpack(x) @ unpack(x).T

    entries = zip(*np.nonzero(free), strict=True)
    jacobian = [oracles.gradient(lambda x, at=at: covariance(x)[at], packed) for at in entries]
    expected = np.linalg.slogdet(jacobian)[1]
    for own in (np.flatnonzero(wishart.block == b) for b in set(block)):
        part = np.ix_(own, own)
        expected += stats.invwishart.logpdf(covariance(packed)[part], 4 + len(own), scale[part])
    assert evaluate(wishart.logp, packed) == pytest.approx(expected)


@pytest.mark.parametrize("keep", [0, -0.6])
def test_inverse_wishart_moves_keep_its_distribution(keep):
    wishart, rng, chol = (
        InverseWishart(7, SCALE, np.array([0, 0, 1])),
        np.random.default_rng(0),
        np.eye(3),
    )
    precisions, numbers = [], wishart.in_numbers()
    for _ in range(4000):
        chol = numbers.unpack(numbers.draw(chol, np.zeros((3, 3)), np.zeros(3), keep, rng))
        precisions.append(np.linalg.inv(chol @ chol.T))
    expected = linalg.block_diag(6 * np.linalg.inv(SCALE[:2, :2]), 5 / SCALE[2, 2])
    oracles.assert_mean([precisions], expected)


@pytest.mark.parametrize("block", [[0, 0, 0], [0, 0, 1]])
def test_an_unknown_scale_is_integrated_out(block):
    wishart = InverseWishart(6, np.diag([2.0, 1, 3]), np.array(block), adapts=True)
    chol, rng = np.linalg.cholesky(SCALE * wishart.together / 4), np.random.default_rng(0)
    plain = wishart._replace(adapts=False)
    # Given the scale's diagonal a, the density is in proportion to a^(nu / 2) exp(−a Σ⁻¹ / 2).
    ratio = rng.standard_exponential((100_000, 3))
    nu, rate = 3 + wishart.together.sum(axis=1), np.diag(np.linalg.inv(chol @ chol.T) * plain.scale)
    factors = np.exp(np.log(ratio) @ nu / 2 - (ratio - 1) @ rate / 2)
    packed = wishart.pack(chol)
    found = np.exp(evaluate(wishart.logp, packed) - evaluate(plain.logp, packed))
    oracles.assert_mean(factors[None], found)
