import numpy as np
import oracles
import pytensor.tensor as pt
import pytest
from kernels import with_checked_gradient
from scipy import linalg, stats

from choicezoo.ops.wishart import InverseWishart
from choicezoo.support.graphs import Compiled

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
    assert with_checked_gradient(wishart.logp, packed) == pytest.approx(expected)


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
    found = np.exp(
        with_checked_gradient(wishart.logp, packed) - with_checked_gradient(plain.logp, packed)
    )
    oracles.assert_mean(factors[None], found)


@pytest.mark.parametrize("adapts", [False, True])
def test_a_unit_multiplies_the_scale_of_its_rows(adapts):
    is_scaled, unit = np.array([True, False, True]), 1.7
    wishart = InverseWishart(6, np.diag([2.0, 1, 3]), np.zeros(3, int), adapts, is_scaled=is_scaled)
    same = wishart._replace(is_scaled=None, scale=wishart.scale * unit ** (2 * is_scaled))
    packed = wishart.pack(np.linalg.cholesky(SCALE))
    found = with_checked_gradient(lambda x: wishart.logp(x[1:], x[0]), np.r_[unit, packed])
    assert found == pytest.approx(with_checked_gradient(same.logp, packed))
