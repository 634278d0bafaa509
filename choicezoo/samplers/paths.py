"""How long Hamiltonian paths must be, from how slowly a tuning chain moves."""

from typing import NamedTuple

import numpy as np

_SETTLING = 20  # moves, before the first window
_WINDOW = 50
_SLOW = 0.85  # the correlation of one move's end with the next, within a window
_GROWTH = 2


class Paths(NamedTuple):
    leapfrogs: int = 5  # the most, at first
    most: int = 40  # to which tuning may raise them
    #: Whether households' places move from the first. They do once the paths have grown.
    moves_places: bool = False
    #: Whether a household's first coefficient lies on a bent ridge, which the move straightens.
    is_bent: bool = False


class Pace:
    """A short path diffuses along a ridge, and one k times as long goes k² times as far."""

    def __init__(self, paths: Paths, slow: float = _SLOW) -> None:
        self.slow = slow
        self.leapfrogs = paths.leapfrogs
        self._most = paths.most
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
        self.leapfrogs = min(_GROWTH * self.leapfrogs, self._most)
        return True
