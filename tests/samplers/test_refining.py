"""On a funnel: v is N(0, 2²), and x is N(0, exp(v)). Steps of 0.7 fail in its neck."""

from unittest.mock import Mock

import numpy as np
import oracles
import pytest
from scipy import stats

from choicezoo.samplers.hamiltonian import State, integrate
from choicezoo.samplers.pooled import refining

SHARES = np.array([0.03, 0.1, 0.3, 0.5, 0.9])


def funnel(point):
    v, x = point[0]
    logp = -(v**2) / 8 - v / 2 - x**2 * np.exp(-v) / 2
    gradient = [-v / 4 - 1 / 2 + x**2 * np.exp(-v) / 2, -x * np.exp(-v)]
    return State(point, np.array([logp]), np.array([gradient]))


def moved(v, moves, rng):
    """Where each v has come to, from an x that is drawn given it."""
    ends = []
    for point in np.column_stack([v, rng.normal(0, np.exp(v / 2))]):
        state = funnel(point[None])
        for _ in range(moves):
            path = refining.Refining(funnel, np.eye(2), 0.7, 3).follow(state, rng)
            if path.gain > -rng.standard_exponential():
                state = path.end
        ends.append(state.x[0, 0])
    return np.array(ends)


def test_exact_draws_stay_exact():
    rng = np.random.default_rng(0)
    v = moved(rng.normal(0, 2, 3000), 4, rng)
    oracles.assert_frequencies(SHARES, v[:, None] < stats.norm.ppf(SHARES, 0, 2))


def check_that_each_path_leads_back(monkeypatch):
    """That is what Metropolis's rule needs of a move, and it can be checked without any noise."""
    rng, last_momentum, refined = np.random.default_rng(0), {}, 0

    def recorded(*arguments):
        end, gain, last = integrate(*arguments)
        last_momentum[end.x.tobytes()] = last
        return end, gain, last

    monkeypatch.setattr(refining, "integrate", recorded)
    for v in rng.normal(-2, 1, 300):
        start = funnel(np.array([[v, rng.normal(0, np.exp(v / 2))]]))
        there = refining.Refining(funnel, np.eye(2), 0.7, 3).follow(start, rng)
        if there.gain > -np.inf:
            turned = Mock(standard_normal=Mock(return_value=-last_momentum[there.end.x.tobytes()]))
            back = refining.Refining(funnel, np.eye(2), 0.7, 3).follow(there.end, turned)
            np.testing.assert_allclose(back.end.x, start.x, atol=1e-6)
            assert back.gain == pytest.approx(-there.gain, abs=1e-6)
            refined += there.leapfrogs > 3
    assert refined > 50


def test_each_path_leads_back(monkeypatch):
    check_that_each_path_leads_back(monkeypatch)


def test_it_does_not_if_the_way_back_goes_unchecked(monkeypatch):
    monkeypatch.setattr(refining.Refining, "_all_fail", lambda *_: True)
    with pytest.raises(AssertionError, match="Not equal"):
        check_that_each_path_leads_back(monkeypatch)


def test_it_moves_in_the_neck_where_plain_steps_are_stuck(monkeypatch):
    neck, rng = np.full(300, -4.0), np.random.default_rng(0)
    assert (moved(neck, 1, rng) != neck).mean() > 0.3
    monkeypatch.setattr(refining, "_SPLITS", (1,))
    assert (moved(neck, 1, rng) != neck).mean() < 0.1
