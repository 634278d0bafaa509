import numpy as np
import oracles
import pymc as pm
import pytest
from scipy import stats

from choicezoo.ops.precision import ROUGH
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.samplers.curvature import curvature_near_identity
from choicezoo.samplers.density import Density
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.samplers.run import Runner


def draws(graph):
    idata = Runner(graph, lambda: [TailoredMetropolis(graph)], 2, False).start(3000, 300, 2, 0)
    return idata.posterior


@pytest.mark.parametrize("weight", [pytest.param(0.3, marks=pytest.mark.slow), 0.02])
def test_two_modes_get_their_known_weights(weight):
    """The second mode is skewed, so its normal approximation has the wrong weight."""
    with pm.Model() as graph:
        x = pm.Normal("x", 0, 10, shape=3)
        first = pm.logp(pm.Normal.dist(-6, [0.2, 0.5, 1]), x).sum()
        second = pm.logp(pm.Gumbel.dist(6, 1), x).sum()
        mixture = pm.math.logaddexp(np.log(1 - weight) + first, np.log(weight) + second)
        pm.Potential("target", mixture - pm.logp(pm.Normal.dist(0, 10), x).sum())
    x = draws(graph)["x"].to_numpy()
    in_second = x.mean(axis=2) > 0
    oracles.assert_mean(in_second, weight)
    assert oracles.mean_and_error(in_second)[1] < 0.15 * weight
    oracles.assert_mean(x, (1 - weight) * -6 + weight * (6 + np.euler_gamma))


@pytest.mark.slow
def test_a_skewed_and_bounded_target():
    with pm.Model() as graph:
        scale = pm.Gamma("scale", 3, 2)
        pm.Normal("x", 0, scale)
    posterior = draws(graph)
    for share in (0.02, 0.5, 0.98):
        oracles.assert_mean(posterior["scale"] < stats.gamma.ppf(share, 3, scale=0.5), share)
        oracles.assert_mean(posterior["x"] / posterior["scale"] < stats.norm.ppf(share), share)


def test_single_precision_steers_paths_but_never_judges_them():
    sets, chol = np.array([[[1, 0, 1], [0, 0, 1]]]), np.linalg.cholesky(0.5 + 0.5 * np.eye(3))
    with pm.Model() as graph:
        pm.Potential("target", log_orthant(pm.Normal("x", shape=(1, 3)), chol, sets).sum())
    step, point, exact = TailoredMetropolis(graph, 2), graph.initial_point(), Density(graph)
    for _ in range(30):
        point, (stats,) = step.step(point)
        x = exact.vector(point)
        assert stats["lp"] == exact(x)[0] != exact.state(x, ROUGH).logp


def test_adaptation_stops_with_tuning():
    with pm.Model() as graph:
        pm.Normal("x", shape=2)
    step, point = TailoredMetropolis(graph), graph.initial_point()
    step.stop_tuning()
    before = step._hamiltonians[0].size, step._proposal.chols.copy()
    for _ in range(200):
        point, _ = step.step(point)
    np.testing.assert_array_equal(step._hamiltonians[0].size, before[0])
    np.testing.assert_array_equal(step._proposal.chols, before[1])


def test_a_few_gradients_find_a_curvature_that_is_1_in_most_directions():
    rng, calls = np.random.default_rng(0), []
    basis, bent = np.diag(rng.uniform(0.5, 2, 40)), rng.normal(size=(40, 3))
    expected = np.eye(40) + bent * [1, 0.3, -0.01] @ bent.T
    inverse = np.linalg.inv(basis)

    def gradient(x):
        calls.append(x)
        return -inverse @ expected @ inverse @ x

    found = curvature_near_identity(gradient, np.zeros(40), basis, 1e-3, np.zeros(40), 6)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert len(calls) == 6
