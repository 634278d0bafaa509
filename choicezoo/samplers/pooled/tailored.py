"""Tailored Metropolis–Hastings, for smooth posteriors that may have several modes."""

import itertools
import math
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from choicezoo.ops.precision import FINE
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.density import Density
from choicezoo.samplers.hamiltonian import Adaptation, Hamiltonian, State, accepts
from choicezoo.samplers.lengths import QuarterTurn
from choicezoo.samplers.metrics import Dense
from choicezoo.samplers.pooled.labels import Labels
from choicezoo.samplers.pooled.long_paths import LongPaths
from choicezoo.samplers.pooled.modes import find_modes, weights
from choicezoo.samplers.pooled.proposal import StudentMixture, pick
from choicezoo.samplers.pooled.ridges import follow_ridges
from choicezoo.samplers.pooled.steering import Steering

_adapt = Adaptation(largest=1.5, rate=0.8, delay=5, power=0.6)
_SPLITS = (1, 3, 9)  # of a step, for a path that has failed
_MOST_LEAPFROGS = 12  # beyond which the jumps do more for the same work
_BESIDE_LONG_PATHS = 0.15  # of the draws still have the usual path, for its finer steps
_RIDGE_WEIGHT = 0.02  # the least of a mode whose ridges are followed
_FIRST_REFIT = 50  # draws: fewer say less than the modes' curvature does
_MODES, _RIDGES = range(2)  # the kinds of jump
# A jump that lands less often than the first is tried less often, down to that share of the draws.
_GOOD_RATE = 0.4
_SELDOM = 0.1
# Chains start apart: at any mode of this weight, and so many times as widely as it is spread.
_START_WEIGHT = 0.001
_START_SPREAD = 3


class TailoredMetropolis(Step):
    """Alternates jumps that can cross between modes with Hamiltonian moves within one.

    A jump is an independent proposal from a mixture with a Student t at each mode. The Hamiltonian
    move follows the skew and the ridges that the t's miss, and takes its metric from the nearest.
    Where a mode lies on a curved ridge, further jumps come from a chain of t's along it.
    Tuning refits the mixture to the chain's draws, sets a step size per mode, and makes rarer the
    jumps that seldom land, unless they must cross between modes.

    With ``labels``, a chain's start is relabelled, and a move to other labels is rejected. If the
    chain then creeps, ``LongPaths`` take over from the Hamiltonian move, with any ``steering``.
    """

    name = "tailored_metropolis"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "lp": (np.float64, []),
        "mode": (np.int64, []),  # the nearest: 0 is the heaviest
        "rival_weight": (np.float64, []),  # of all others, by Laplace's approximation
        "jumped": (bool, []),
        "acceptance_rate": (np.float64, []),  # of the usual Hamiltonian move, if the draw had it
        "step_size": (np.float64, []),
        "n_steps": (np.int64, []),
    }

    def __init__(
        self,
        graph: pm.Model,
        starts: int = 40,
        labels: Labels | None = None,
        steering: Steering | None = None,
        route: str = "",
    ) -> None:
        self.route = route
        self._density = Density(graph)
        self._labels = labels
        self._modes = find_modes(graph, self._density, starts)
        self._long = None
        if labels:
            self._modes = labels.adopt(self._modes)
            self._long = LongPaths(self._density, labels.segments, self._modes[0], steering)
        heavy = itertools.compress(self._modes, weights(self._modes) > _RIDGE_WEIGHT)
        slices = [each for mode in heavy for each in follow_ridges(self._density, mode)]
        self._ridges = StudentMixture(slices) if slices else None
        self.rival_weight = weights(self._modes)[1:].sum()
        super().__init__(graph)

    def reset(self) -> None:
        self._proposal = StudentMixture(self._modes)
        size, length = len(self._density.initial) ** -0.25, QuarterTurn(_MOST_LEAPFROGS)
        self._hamiltonians = [Hamiltonian(size, _adapt, length, _SPLITS) for _ in self._modes]
        self._tried = np.full(2, 5.0)  # jumps of each kind, with a few that are taken on trust
        self._landed = self._tried.copy()
        self._history: list[np.ndarray] = []
        self._next_refit = _FIRST_REFIT
        self._state: State | None = None
        if self._long:
            self._long.reset()

    def starting_point(self, point: Point) -> Point:
        """A draw from the modes' normal approximations."""
        return point | self._density.point(self._near_a_mode(weights(self._modes), 1))

    def _near_a_mode(self, odds: np.ndarray, spread: float) -> np.ndarray:
        mode = self._modes[pick(odds / odds.sum(), self.rng)]
        x = mode.center + spread * mode.chol @ self.rng.standard_normal(len(mode.center))
        return x if self._density(x)[0] > -np.inf else mode.center

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        x = self._density.vector(point)
        state = self._state
        if state is None and np.array_equal(x, self._density.initial):
            x = self._near_a_mode(weights(self._modes) > _START_WEIGHT, _START_SPREAD)
        if state is None or not np.array_equal(x, state.x):
            if self._labels:
                x = self._labels.relabel(x)
            state = self._density.state(x, FINE)
        jumped = False
        if self.rival_weight > _START_WEIGHT or self._is_worth_trying(_MODES):
            state, jumped = self._jump(state, self._proposal, _MODES)
        for _ in range(2):
            if self._ridges and self._is_worth_trying(_RIDGES):
                state, _ = self._jump(state, self._ridges, _RIDGES)
        stats: dict[str, Any] = {"acceptance_rate": math.nan, "step_size": math.nan, "n_steps": 0}
        if not (self._long and self._long.moves()) or self.rng.random() < _BESIDE_LONG_PATHS:
            state, stats = self._move(state)
        if self._long:
            state = self._go_far(state, self._long)
        self._state = state
        stats |= {
            "lp": state.logp,
            "mode": self._log_shares(state).argmax(),
            "rival_weight": self.rival_weight,
            "jumped": jumped,
        }
        if self.tune:
            self._learn(state.x)
        return point | self._density.point(state.x), [stats]

    def _log_shares(self, state: State) -> np.ndarray:
        """Those of the proposal's components."""
        return self._proposal.evaluate(state.x)[1]

    def _is_worth_trying(self, kind: int) -> bool:
        rate = self._landed[kind] / self._tried[kind]
        return self.rng.random() < max(rate / _GOOD_RATE, _SELDOM)

    def _jump(self, state: State, proposal: StudentMixture, kind: int) -> tuple[State, bool]:
        new = self._density.state(proposal.draw(self.rng), FINE)
        back, forth = (proposal.evaluate(each.x)[0] for each in (state, new))
        accepted = self._accepts(new, new.logp - state.logp + back - forth)
        if self.tune:
            self._tried[kind] += 1
            self._landed[kind] += accepted
        return new if accepted else state, accepted

    def _accepts(self, new: State, gain: float) -> bool:
        return bool(accepts(gain, self.rng)) and (not self._labels or self._labels.keeps(new.x))

    def _move(self, state: State) -> tuple[State, dict[str, Any]]:
        log_shares = self._log_shares(state)
        k = pick(np.exp(log_shares), self.rng)
        metric, target = Dense(self._proposal.chols[k]), self._density.state
        proposal = self._hamiltonians[k].propose(target, state, metric, self.rng, self.tune)
        if proposal.gain > -np.inf:  # the reverse move must pick the same metric
            gain = proposal.gain + self._log_shares(proposal.end)[k] - log_shares[k]
            state = proposal.end if self._accepts(proposal.end, gain) else state
        return state, {
            "acceptance_rate": proposal.acceptance,
            "step_size": proposal.angle,
            "n_steps": proposal.leapfrogs,
        }

    def _go_far(self, state: State, paths: LongPaths) -> State:
        for move in paths.moves():
            end, gain = move(state, self.rng, self.tune)
            state = end if self._accepts(end, gain) else state
        if self.tune:
            paths.learn(state)
        return state

    def _learn(self, x: np.ndarray) -> None:
        """Refit the proposal at growing intervals, as PyMC 5 does not say how long tuning lasts."""
        self._history.append(x)
        if len(self._history) == self._next_refit:
            self._proposal.refit(np.array(self._history[self._next_refit // 10 :]))
            self._next_refit = math.ceil(1.5 * self._next_refit)
