"""The long paths of a model with segments: their coordinates, their steering, and their target."""

from types import SimpleNamespace

import numpy as np
import oracles
import pymc as pm
import pytest
from panels import arrays, long_table, normal, panel, paper_salience, quick_fit, unbalanced
from scipy import special

import choicezoo as cz
from choicezoo.core.segments import steering_of
from choicezoo.ops.precision import FINE, ROUGH
from choicezoo.samplers.density import Density
from choicezoo.samplers.hamiltonian import State
from choicezoo.samplers.metrics import Dense
from choicezoo.samplers.pooled import long_paths
from choicezoo.samplers.pooled.funnel import Funnel
from choicezoo.samplers.pooled.long_paths import LongPaths
from choicezoo.samplers.pooled.modes import Mode
from choicezoo.samplers.pooled.segment_entries import SegmentEntries
from choicezoo.samplers.pooled.steering import Steering


def test_the_funnel_has_the_jacobian_and_the_gradient_of_finite_differences():
    """Three segments, with two values of their own and one that they share."""
    rng = np.random.default_rng(0)
    segments = SegmentEntries(np.array([[0, 3, 4], [1, 3, 5], [2, 3, 6]]), np.array([7, 8]))
    funnel = Funnel(segments, Mode(rng.normal(size=10), np.tril(rng.normal(0, 0.2, (10, 10))), 0))
    z, tilt = rng.normal(size=(2, 10))
    x, log_jacobian, pull_back = funnel.forward(z)
    np.testing.assert_allclose(funnel.inverse(x), z)
    jacobian = [oracles.gradient(lambda at, k=k: funnel.forward(at).x[k], z) for k in range(10)]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
    expected = oracles.gradient(lambda at: tilt @ funnel.forward(at).x + funnel.forward(at)[1], z)
    np.testing.assert_allclose(pull_back(tilt), expected, rtol=1e-6, atol=1e-6)


def ragged(outside=None):
    return unbalanced(outside, shortest=2).initialize(first=1)


def logit(utility="price + display", **options):
    return cz.MultinomialLogit(ragged(), utility=utility, **{"segments": 2} | options)


class Squashed(cz.CustomModel):
    def log_weights(self, available, utility):
        return utility / (1 + abs(utility))


def with_a_potential():
    model = logit()
    with model.graph as graph:
        pm.Potential("tie", -((graph["utility"][0, 0] - graph["utility"][1, 0]) ** 2))
    return model


FAST = {
    "three segments": lambda: logit(
        "alternative + price + loyalty()",
        segments=3,
        shared="alternative",
        priors={"utility": normal(2, mu=0.5), "segment_share": cz.Prior("Dirichlet", a=3)},
    ),
    "salience": lambda: paper_salience(
        ragged("none"), consideration="display + recency()", utility="price", segments=2
    ),
    "a sign": lambda: logit(signs={"price": -1}),
    "heavy tails": lambda: logit(priors={"utility": cz.Prior("StudentT", nu=30, mu=0, sigma=9)}),
    "an edited graph": with_a_potential,
}


@pytest.mark.parametrize("case", FAST)
def test_the_steering_has_the_graphs_gradient_in_single_precision(case):
    model = FAST[case]()
    (steering, _), density = steering_of(model._specification.built), Density(model.graph)
    assert len(steering.held) == len(model._specification.design.decays)
    for x in np.random.default_rng(0).normal(0, 2, (10, len(density.initial))):
        both = steering.density.state(x, ROUGH).gradient, density.gradient(x)
        found, expected = np.delete(both, steering.held, axis=1)
        np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max())


def test_a_users_own_rule_has_no_steering():
    model = Squashed(ragged(), utility="price", segments=2)
    assert steering_of(model._specification.built)[0] is None
    assert "general, as `log_weights` may be any function" in repr(model.steps())


class TwoMeans:
    """Three numbers, each N(θ_s + d, 1) in its segment s. x is θ₁, θ₂, half the logit of ψ₁, and d.

    The priors are N(0, 1), and Beta(2, 2) for the share.
    """

    def redraw(self, x, rng):
        is_second = rng.random(3) > special.expit(2 * x[2])
        self.y = rng.normal(x[1 * is_second] + x[3])

    def state(self, x, precision=FINE):
        shares = special.expit([2 * x[2], -2 * x[2]])
        gaps = self.y[:, None] - x[:2] - x[3]
        parts = shares * np.exp(-(gaps**2) / 2)
        membership = parts / parts.sum(axis=1, keepdims=True)
        logp = np.log(parts.sum(axis=1)).sum() + 2 * np.log(shares).sum()
        pulls, count = (membership * gaps).sum(axis=0), membership[:, 0].sum()
        gradient = np.r_[pulls - x[:2], 2 * (count + 2 - 7 * shares[0]), pulls.sum() - x[3]]
        return State(x, logp - (x[0] ** 2 + x[1] ** 2 + x[3] ** 2) / 2, gradient)


def check_joint_distribution(monkeypatch, draws):
    """Geweke's test. The steering is a tenth too weak, and holds d, which must not matter."""
    monkeypatch.setattr(long_paths, "_LEAPFROGS", 6)
    monkeypatch.setattr(long_paths, "_MOST_PATHS", 1)
    monkeypatch.setattr(long_paths, "_SLOW", -1)
    rng, density, x = np.random.default_rng(0), TwoMeans(), np.zeros(4)
    weak = SimpleNamespace(state=lambda at, _: State(at, np.nan, 0.9 * density.state(at).gradient))
    segments, steering = (
        SegmentEntries(np.array([[0], [1]]), np.array([2])),
        Steering(weak, np.array([3])),
    )
    paths, chain = LongPaths(density, segments, Mode(x, 0.5 * np.eye(4), 0), steering), []
    for k in range(-300, draws):
        x = x if paths.moves() else rng.normal(size=4)  # until tuning has started them
        density.redraw(x, rng)
        state = density.state(x)
        for move in paths.moves():
            end, gain = move(state, rng, k < 0)
            state = end if gain > -rng.standard_exponential() else state
        if k < 0:
            paths.learn(state)
        chain.append(x := state.x)
    chain = np.array(chain)[None, 300:]
    chain[..., 2] = (special.expit(2 * chain[..., 2]) - 0.5) * 20**0.5  # of variance 1
    oracles.assert_mean(chain, 0)
    oracles.assert_mean(chain**2, 1)


@pytest.mark.slow
def test_the_moves_keep_the_joint_distribution(monkeypatch):
    check_joint_distribution(monkeypatch, 20_000)


@pytest.mark.slow
def test_geweke_fails_without_the_jacobian(monkeypatch):
    whole = Funnel.forward
    monkeypatch.setattr(Funnel, "forward", lambda *at: whole(*at)._replace(log_jacobian=0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(monkeypatch, 5000)


@pytest.mark.slow
def test_geweke_fails_if_the_short_path_forgets_its_momentum(monkeypatch):
    whole = Dense.energy
    monkeypatch.setattr(Dense, "energy", lambda self, p: whole(self, p) if len(p) > 1 else 0.0)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(monkeypatch, 5000)


@pytest.mark.slow
def test_a_fit_by_long_paths_has_the_posterior_of_a_grid(monkeypatch):
    """Without the jumps, which would mend a wrong path. The quantities ignore the labels."""
    monkeypatch.setattr(long_paths, "_LEAPFROGS", 8)
    monkeypatch.setattr(long_paths, "_SLOW", -1)
    monkeypatch.setattr(
        "choicezoo.samplers.pooled.tailored.TailoredMetropolis._jump", lambda _, x, *__: (x, False)
    )
    data = panel(30, 4)
    model = cz.MultinomialLogit(data, utility="price", segments=2, priors={"utility": normal(2)})
    fit = quick_fit(model, draws=1500, tune=200)
    assert (fit.idata.sample_stats["n_steps"] == 0).mean() > 0.7  # so the long paths ran

    price, choice = arrays(data, "price", "choice")
    beta, share = np.linspace(-10, 10, 201), np.linspace(0.005, 0.995, 100)
    terms = (special.log_softmax(beta[:, None, None] * price, axis=2) * choice).sum(axis=2)
    likelihood = np.exp(terms.reshape(len(beta), 30, 4).sum(axis=2))
    first, second, size = np.meshgrid(beta, beta, share, indexing="ij", sparse=True)
    weight = size * (1 - size) * np.exp(-(first**2 + second**2) / 8)
    for own in likelihood.T:
        weight *= size * own[:, None, None] + (1 - size) * own[:, None]

    def quantities(first, second, size):
        return abs(first - second), size * (1 - size), size * first + (1 - size) * second

    draws = fit.idata.posterior
    betas, sizes = draws["utility"].to_numpy()[..., 0], draws["segment_share"].to_numpy()
    found = np.stack(quantities(betas[..., 0], betas[..., 1], sizes[..., 0]), axis=-1)
    expected = [(weight * x).sum() / weight.sum() for x in quantities(first, second, size)]
    oracles.assert_mean(found, np.array(expected))


def test_a_chain_forgets_the_paths_of_the_one_before(monkeypatch):
    monkeypatch.setattr(long_paths, "_LEAPFROGS", 4)
    monkeypatch.setattr(long_paths, "_SLOW", -1)
    model = logit("price + loyalty()")
    (step,), ends = model.steps(), []
    for _ in range(2):
        step.start_chain(np.random.default_rng(0))
        point = model.graph.initial_point()
        for _ in range(80):
            point = step.step(point)[0]
        assert len(step._long.moves()) == 2  # a long one, and the decay's
        ends.append(step._density.vector(point))
    np.testing.assert_array_equal(*ends)


def test_segments_that_are_well_apart_need_no_long_paths():
    table = long_table(200, 10).drop(columns="choice")
    options = {"utility": "price", "segments": 2}
    truth = {"utility": {"price": [-3, 1]}, "segment_share": [0.6, 0.4]}
    data = cz.MultinomialLogit(cz.ChoiceData.from_long(table, choice=None), **options).simulate(
        truth, random_seed=0
    )
    fit = quick_fit(cz.MultinomialLogit(data, **options), draws=20, tune=400, chains=1)
    assert (fit.idata.sample_stats["n_steps"] > 0).all()
