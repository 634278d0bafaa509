"""Long Hamiltonian paths for a model with segments, on which one can swell or dwindle."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from choicezoo.ops.precision import ROUGH, Precision
from choicezoo.samplers.coordinates import Coordinates, Same
from choicezoo.samplers.density import Density
from choicezoo.samplers.hamiltonian import Adaptation, Hamiltonian, State
from choicezoo.samplers.lengths import Fixed, Growth, Long
from choicezoo.samplers.metrics import Dense, from_draws
from choicezoo.samplers.pooled.funnel import Funnel
from choicezoo.samplers.pooled.modes import Mode
from choicezoo.samplers.pooled.segment_entries import SegmentEntries
from choicezoo.samplers.pooled.steering import Steering

_LEAPFROGS = 80  # of an average path: enough for a small segment to double
_MOST_PATHS = 3  # in a draw, or one with the graph's own gradient
# The correlations of one draw with the next that call for a first path, and for more. The second is
# low, as so short a memory hides a far longer one.
_SLOW, _STILL_SLOW = 0.7, 0.4
_REFIT = 25  # draws between two fits of the metric

#: Gives a proposal, and the log of its Metropolis ratio. The flag says whether it is tuning.
Move = Callable[[State, np.random.Generator, bool], tuple[State, float]]


class _OnSubspace:
    """A Hamiltonian move of the ``moving`` entries of some coordinates."""

    metric: Dense

    def __init__(
        self,
        density: Density,
        steering: Density | None,
        coordinates: Coordinates,
        moving: np.ndarray,
        hamiltonian: Hamiltonian,
    ) -> None:
        self._density = density
        self._steering = steering
        self._coordinates = coordinates
        self.moving = moving
        self._hamiltonian = hamiltonian

    def __call__(self, start: State, rng: np.random.Generator, tune: bool) -> tuple[State, float]:
        z = self._coordinates.inverse(start.x).copy()

        def state(part: np.ndarray, at: Callable[[np.ndarray], State]) -> State:
            z[self.moving] = part
            x, log_jacobian, pull_back = self._coordinates.forward(z.copy())
            there = at(x)
            gradient = pull_back(there.gradient)[self.moving]
            return State(part, there.logp + log_jacobian, gradient, there)

        def target(part: np.ndarray, precision: Precision) -> State:
            density = self._steering if self._steering and precision is ROUGH else self._density
            return state(part, lambda x: density.state(x, precision))

        first = state(z[self.moving], lambda _: start)
        proposal = self._hamiltonian.propose(target, first, self.metric, rng, tune)
        return proposal.end.extra, proposal.gain


class LongPaths:
    """They run in the coordinates of a ``Funnel``, and only if the chain creeps in tuning.

    Any ``steering`` leads them, and the graph judges their ends. What that holds still, such as a
    decay, has a short path of its own.
    """

    def __init__(
        self, density: Density, segments: SegmentEntries, mode: Mode, steering: Steering | None
    ) -> None:
        self._density = density
        self._mode = mode
        self._funnel = Funnel(segments, mode)
        self._steering = steering
        self.reset()

    def reset(self) -> None:
        # Less than a whole path counts as none.
        self._growth = Growth(_LEAPFROGS // 2, _MOST_PATHS * _LEAPFROGS, _SLOW)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []
        self._count = 0
        held = self._steering.held if self._steering else np.zeros(0, int)
        moving = np.setdiff1d(np.arange(len(self._mode.center)), held)
        long = Hamiltonian(0.25, Adaptation(largest=1, delay=10, power=0.6), Long(_LEAPFROGS))
        steering = self._steering.density if self._steering else None
        self._long = _OnSubspace(self._density, steering, self._funnel, moving, long)
        short = Hamiltonian(1.0, Adaptation(largest=1), Fixed(2))
        self._short = _OnSubspace(self._density, None, Same(), held, short)
        whiten = np.linalg.inv(self._mode.chol)[:, held]
        self._short.metric = Dense(np.linalg.inv(np.linalg.cholesky(whiten.T @ whiten)).T)

    def moves(self) -> list[Move]:
        """Those of one draw."""
        has_short = self._count and self._short.moving.size
        return [*[self._long] * self._count, *([self._short] if has_short else [])]

    def learn(self, state: State) -> None:
        """From each draw of tuning."""
        z = self._funnel.inverse(state.x)
        self._seen.append((z, self._funnel.forward(z).pull_back(state.gradient)))
        if has_grown := self._growth.grows(z):
            self._count = self._growth.leapfrogs // _LEAPFROGS if self._steering else 1
            self._growth.slow = _STILL_SLOW
        if has_grown or (self._count and len(self._seen) % _REFIT == 0):
            seen = np.array(self._seen[len(self._seen) // 10 :])[..., self._long.moving]
            z, gradients = seen.swapaxes(0, 1)
            root = from_draws(self._first_root, z - z.mean(axis=0), z.shape[1], gradients)
            self._long.metric = Dense(root)

    @cached_property
    def _first_root(self) -> np.ndarray:
        """That of the covariance of z, under the mode's normal approximation."""
        center, chol, _ = self._mode
        noise = np.random.default_rng(0).standard_normal((20 * len(center), len(center)))
        z = np.array([self._funnel.inverse(x) for x in center + noise @ chol.T])
        return np.linalg.cholesky(np.cov(z[:, self._long.moving].T))
