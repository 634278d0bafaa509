"""Rules for the length of a Hamiltonian path. Each varies it, lest a path keep coming back."""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.samplers.hamiltonian import Numbers

_SETTLING = 20  # moves, before a chain's pace is watched
_WINDOW = 50  # moves: enough to tell a correlation of 0.85 from one of 0.7


class Fixed(NamedTuple):
    """So many leapfrogs, or fewer if those would turn by more than ``turn`` radians."""

    leapfrogs: int
    turn: float = math.inf
    shortest: float = 0.6  # of the angles, as a share of the step size

    def __call__(self, size: Numbers, rng: np.random.Generator) -> tuple[Numbers, int]:
        angle = size * rng.uniform(self.shortest, 1.2, np.shape(size) or None)
        if self.turn == math.inf:
            return angle, self.leapfrogs
        return angle, min(self.leapfrogs, math.ceil(self.turn / size))


class QuarterTurn(NamedTuple):
    """About that of a normal posterior, which makes a path's end independent of its start."""

    most: int  # leapfrogs

    def __call__(self, size: float, rng: np.random.Generator) -> tuple[float, int]:
        duration = rng.uniform(1.3, 2.5)
        leapfrogs = min(math.ceil(duration / size), self.most)
        return min(size, duration / leapfrogs), leapfrogs


class Long(NamedTuple):
    """Some paths have far finer steps than the rest, and so pass where those are stuck."""

    leapfrogs: int  # on average

    def __call__(self, size: float, rng: np.random.Generator) -> tuple[float, int]:
        count = rng.integers(self.leapfrogs // 2, 3 * self.leapfrogs // 2 + 1)
        return size * math.exp(-rng.exponential(0.3)), int(count)


class Growth:
    """Doubles the ``leapfrogs`` of a tuning chain that creeps, up to the ``most``.

    A short path diffuses along a ridge, and one k times as long goes k² times as far. ``slow`` is
    the correlation of one move's end with the next, from which a chain counts as creeping.
    """

    def __init__(self, leapfrogs: int, most: int, slow: float = 0.85) -> None:
        self.leapfrogs = leapfrogs
        self.slow = slow
        self._most = most
        self._settling = _SETTLING
        self._window: list[np.ndarray] = []

    def grows(self, x: np.ndarray) -> bool:
        """Take note of a point. Returns whether the paths have just become longer."""
        self._settling -= 1
        if self._settling < 0 and self.leapfrogs < self._most:
            self._window.append(x)
        if len(self._window) < _WINDOW:
            return False
        points, self._window = np.array(self._window), []
        jumps = (np.diff(points, axis=0) ** 2).mean(axis=0)
        if (jumps >= 2 * (1 - self.slow) * points.var(axis=0)).all():
            return False
        self.leapfrogs = min(2 * self.leapfrogs, self._most)
        return True
