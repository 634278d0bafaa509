"""On a funnel: v is N(0, 2²), and x is N(0, exp(v)). Steps of 0.7 fail in its neck."""

from functools import partial

import numpy as np
import oracles
import pytest
from scipy import stats

from choicezoo.ops.precision import FINE, ROUGH
from choicezoo.samplers import hamiltonian
from choicezoo.samplers.hamiltonian import Adaptation, Hamiltonian, State
from choicezoo.samplers.lengths import Fixed, Growth
from choicezoo.samplers.metrics import Dense

SHARES = np.array([0.03, 0.1, 0.3, 0.5, 0.9])
SPLITS = (1, 3, 9)


def funnel(point, precision=FINE):
    v, x = point
    logp = -(v**2) / 8 - v / 2 - x**2 * np.exp(-v) / 2
    gradient = [-v / 4 - 1 / 2 + x**2 * np.exp(-v) / 2, -x * np.exp(-v)]
    return State(point, logp, np.array(gradient))


def askew(point):
    """Rough slopes that are no gradient of anything."""
    return State(point, np.nan, funnel(point).gradient * 0.8 + 0.3 * np.sin(point[::-1]))


def path_from(point, momentum, rough=None, exact=funnel, angle=0.7, splits=SPLITS):
    def target(x, precision):
        return rough(x) if rough and precision is ROUGH else exact(x)

    move = Hamiltonian(angle, Adaptation(1), Fixed(3), splits)
    with np.errstate(all="ignore"):
        return move.follow(target, exact(point), momentum, Dense(np.eye(2)), angle, 3)


def moved(v, moves, rng, splits=SPLITS):
    """Where each v has come to, from an x that is drawn given it."""
    ends = []
    for point in np.column_stack([v, rng.normal(0, np.exp(v / 2))]):
        for _ in range(moves):
            path, _ = path_from(point, rng.standard_normal(2), splits=splits)
            if path.gain > -rng.standard_exponential():
                point = path.end.x
        ends.append(point[0])
    return np.array(ends)


def test_exact_draws_stay_exact():
    rng = np.random.default_rng(0)
    v = moved(rng.normal(0, 2, 3000), 4, rng)
    oracles.assert_frequencies(SHARES, v[:, None] < stats.norm.ppf(SHARES, 0, 2))


def check_that_each_path_leads_back(rough=None):
    """That is what Metropolis's rule needs of a move, and it can be checked without any noise."""
    rng, refined = np.random.default_rng(0), 0
    for v in rng.normal(-2, 1, 300):
        start = np.array([v, rng.normal(0, np.exp(v / 2))])
        there, momentum = path_from(start, rng.standard_normal(2), rough)
        if there.gain > -np.inf:
            back, _ = path_from(there.end.x, -momentum, rough)
            np.testing.assert_allclose(back.end.x, start, atol=1e-6)
            assert back.gain == pytest.approx(-there.gain, abs=1e-6)
            refined += there.leapfrogs > 3
    assert refined > 50


@pytest.mark.parametrize("rough", [None, askew])
def test_each_path_leads_back(rough):
    check_that_each_path_leads_back(rough)


def test_a_path_whose_rough_slopes_fail_is_taken_again_on_exact_ones():
    start, momentum = np.array([1.0, 0.5]), np.array([0.5, -0.5])
    path, _ = path_from(start, momentum, lambda x: State(x, np.nan, x * np.nan))
    assert path.acceptance == 0
    assert abs(path.gain) < 0.1
    assert path.end.logp == funnel(path.end.x).logp


def test_a_path_does_not_lead_back_if_the_way_back_goes_unchecked(monkeypatch):
    monkeypatch.setattr(hamiltonian, "_all_fail", lambda *_: True)
    with pytest.raises(AssertionError, match="Not equal"):
        check_that_each_path_leads_back()


def test_finer_steps_move_in_the_neck_where_plain_steps_are_stuck():
    neck, rng = np.full(300, -4.0), np.random.default_rng(0)
    assert (moved(neck, 1, rng) != neck).mean() > 0.3
    assert (moved(neck, 1, rng, splits=(1,)) != neck).mean() < 0.1


def check_joint_distribution():
    """Geweke's test. Noisy data on x are drawn anew before each move, so v must keep its prior."""
    rng, point, chain = np.random.default_rng(0), np.zeros(2), []
    for _ in range(60_000):
        target = partial(given, rng.normal(point[1], 1))
        path, _ = path_from(point, rng.standard_normal(2), None, target, rng.uniform(0.5, 1))
        if path.gain > -rng.standard_exponential():
            point = path.end.x
        chain.append(point[0])
    is_below = np.array(chain)[None, :, None] < stats.norm.ppf(SHARES, 0, 2)
    oracles.assert_mean(is_below, SHARES)


def given(y, point):
    prior, miss = funnel(point), y - point[1]
    return State(point, prior.logp - miss**2 / 2, prior.gradient + np.array([0, miss]))


@pytest.mark.slow
def test_finer_steps_keep_the_joint_distribution():
    check_joint_distribution()


@pytest.mark.slow
def test_geweke_fails_if_the_way_back_goes_unchecked(monkeypatch):
    monkeypatch.setattr(hamiltonian, "_all_fail", lambda *_: True)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution()


@pytest.mark.parametrize(("keep", "leapfrogs"), [(0.3, 4), (0.99, 30)])
def test_paths_grow_only_for_a_chain_that_creeps(keep, leapfrogs):
    growth, rng, x = Growth(4, most=30), np.random.default_rng(0), np.zeros(40)
    for _ in range(300):
        x = keep * x + rng.standard_normal(40)
        growth.grows(x)
    assert growth.leapfrogs == leapfrogs
