"""Long Hamiltonian paths for a model with segments, on which one can swell or dwindle."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.samplers import hamiltonian
from choicezoo.samplers.density import Density
from choicezoo.samplers.hamiltonian import Phase, Visit
from choicezoo.samplers.paths import Pace, Paths
from choicezoo.samplers.pooled.block_mixture import BlockMixture
from choicezoo.samplers.pooled.funnel import Funnel
from choicezoo.samplers.pooled.modes import Mode
from choicezoo.samplers.pooled.places import Places

_adapt = hamiltonian.Adaptation(largest=1, rate=0.75, delay=10, power=0.6)
_LEAPFROGS = 80  # of an average path
_MOST_PATHS = 3  # in a draw, or one with the graph's own gradient
# The correlations of one draw with the next that call for a first path, and for more. The second is
# low, as so short a memory hides a far longer one.
_SLOW, _STILL_SLOW = 0.7, 0.4
_JITTER = 0.3  # the mean of the log of the factor by which a path's steps are finer
_REFIT = 25  # draws between two fits of the metric


class Spot(NamedTuple):
    x: np.ndarray
    logp: float
    gradient: np.ndarray


#: Gives a proposal, and the log of its Metropolis ratio. The flag says whether it is tuning.
Move = Callable[[Spot, np.random.Generator, bool], tuple[Spot, float]]


class LongPaths:
    """They run in the coordinates of a ``Funnel``, and only if the chain creeps in tuning.

    If the ``fast`` gradient agrees with the graph's, it steers them. The graph judges their ends.
    """

    def __init__(
        self, density: Density, places: Places, mode: Mode, fast: BlockMixture | None
    ) -> None:
        self._density = density
        self._mode = mode
        self._funnel = Funnel(places, mode)
        self._candidate = fast
        self.reset()

    def reset(self) -> None:
        # Less than a whole path counts as none.
        self._pace = Pace(Paths(_LEAPFROGS // 2, _MOST_PATHS * _LEAPFROGS), _SLOW)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []
        self._step_size = 0.25
        self._count = self._tuned = 0

    def moves(self) -> list[Move]:
        """Those of one draw."""
        if not self._count:
            return []
        return [*[self._path] * self._count, *([self._move_held] if self._held.size else [])]

    def learn(self, spot: Spot) -> None:
        """From each draw of tuning."""
        z = self._funnel.to_z(spot.x)
        self._seen.append((z, self._funnel.to_x(z).pull_back(spot.gradient)))
        if self._pace.grows(z):
            self._count = self._pace.leapfrogs // _LEAPFROGS if self._fast else 1
            self._pace.slow = _STILL_SLOW
            self._refit()
        elif self._count and len(self._seen) % _REFIT == 0:
            self._refit()

    def _path(self, spot: Spot, rng: np.random.Generator, tune: bool) -> tuple[Spot, float]:
        z, moving, fast = self._funnel.to_z(spot.x), self._moving, self._fast

        def visit(part: np.ndarray, known: Spot | None = None) -> Visit:
            z[moving] = part
            x, log_jacobian, pull_back = self._funnel.to_x(z)
            there = known or Spot(x, *self._density(x))
            return Visit(there.logp + log_jacobian, pull_back(there.gradient)[moving], there)

        def steer(part: np.ndarray) -> Visit:
            assert fast
            z[moving] = part
            x, _, pull_back = self._funnel.to_x(z)
            return Visit(math.nan, pull_back(fast.gradient(x))[moving])

        if fast:
            fast.hold(spot.x)
        start = Phase(z[moving], visit(z[moving], spot), rng.standard_normal(len(moving)))
        size = self._step_size * math.exp(-rng.exponential(_JITTER))
        leapfrogs = int(rng.integers(_LEAPFROGS // 2, 3 * _LEAPFROGS // 2 + 1))
        rough = steer if fast else None
        end = hamiltonian.integrate(visit, start, self._root, size, leapfrogs, rough)
        gain = end.gain_over(start)
        if tune:
            self._tuned += 1
            self._step_size = _adapt(self._step_size, math.exp(min(gain, 0)), self._tuned)
        return end.visit.extra or spot, gain

    def _move_held(self, spot: Spot, rng: np.random.Generator, _: bool) -> tuple[Spot, float]:
        """A short path for what the long ones hold, such as a decay."""
        held = self._held

        def visit(part: np.ndarray, known: Spot | None = None) -> Visit:
            x = spot.x.copy()
            x[held] = part
            there = known or Spot(x, *self._density(x))
            return Visit(there.logp, there.gradient[held], there)

        start = Phase(spot.x[held], visit(spot.x[held], spot), rng.standard_normal(len(held)))
        end = hamiltonian.integrate(visit, start, self._held_root, rng.uniform(0.6, 1.2), 2)
        return end.visit.extra or spot, end.gain_over(start)

    def _refit(self) -> None:
        """The draws' covariance suits the wide parts, and their gradients the narrow ones.

        The metric is the geometric mean of the two, as in nutpie.
        """
        seen = np.array(self._seen[len(self._seen) // 10 :])[..., self._moving]
        z, gradients = seen.swapaxes(0, 1)
        first = self._first_root
        wide = np.linalg.cholesky(_second_moment(np.linalg.solve(first, (z - z.mean(axis=0)).T).T))
        values, vectors = np.linalg.eigh(wide.T @ _second_moment(gradients @ first) @ wide)
        self._root = first @ wide @ vectors * values**-0.25

    @cached_property
    def _first_root(self) -> np.ndarray:
        """That of the covariance of z, under the mode's normal approximation."""
        center, chol, _ = self._mode
        noise = np.random.default_rng(0).standard_normal((20 * len(center), len(center)))
        z = np.array([self._funnel.to_z(x) for x in center + noise @ chol.T])
        return np.linalg.cholesky(np.cov(z[:, self._moving].T))

    @cached_property
    def _held_root(self) -> np.ndarray:
        """The same for what is held, given the rest."""
        whiten = np.linalg.inv(self._mode.chol)[:, self._held]
        return np.linalg.inv(np.linalg.cholesky(whiten.T @ whiten)).T

    @cached_property
    def _fast(self) -> BlockMixture | None:
        """Its kernel is compiled only for a chain that needs it."""
        fast = self._candidate
        return fast if fast and fast.prepare(self._density, self._mode) else None

    @cached_property
    def _moving(self) -> np.ndarray:
        return self._fast.moving if self._fast else np.arange(len(self._mode.center))

    @cached_property
    def _held(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self._mode.center)), self._moving)


def _second_moment(rows: np.ndarray) -> np.ndarray:
    """Drawn toward the identity, which counts as one row for each column."""
    count, K = rows.shape
    return (rows.T @ rows + K * np.eye(K)) / (count + K)
