"""A Hamiltonian path that is taken again in finer steps, where the usual ones fail.

One step size suits the bulk of a posterior, and is far too large for a narrow arm of it. A chain
then seldom enters the arm, and seldom leaves. This is delayed rejection, as in Modi, Barnett and
Carpenter (2024), with the retry decided by the path's error in energy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from choicezoo.samplers.hamiltonian import State, integrate

_SPLITS = (1, 3, 9)  # the parts into which each attempt cuts a step
_FAILURE = 3  # an error in energy beyond which an attempt has failed


class Path(NamedTuple):
    end: State
    gain: float  # the log of its Metropolis ratio
    first_gain: float  # that of the first attempt, by which the step size is tuned
    leapfrogs: int  # of all attempts


class Refining:
    """One move, for one target: states have one row, and root root' is the inverse mass matrix."""

    def __init__(
        self, target: Callable[[np.ndarray], State], root: np.ndarray, size: float, leapfrogs: int
    ) -> None:
        self._target = target
        self._root = root[None]
        self._size = np.array([size])
        self._leapfrogs = leapfrogs
        self._cost = 0

    def follow(self, start: State, rng: np.random.Generator) -> Path:
        first = rng.standard_normal(start.x.shape)
        gains = []
        for count, split in enumerate(_SPLITS):
            end, gain, last = self._attempt(start, first, split)
            gains.append(gain)
            if abs(gain) < _FAILURE:
                # The move is reversible only if the way back would come to the same split.
                if self._all_fail(end, -last, _SPLITS[:count]):
                    return Path(end, gain, gains[0], self._cost)
                break
        return Path(start, -np.inf, gains[0], self._cost)

    def _all_fail(self, start: State, momentum: np.ndarray, splits: Sequence[int]) -> bool:
        return not any(abs(self._attempt(start, momentum, k)[1]) < _FAILURE for k in splits)

    def _attempt(
        self, start: State, momentum: np.ndarray, split: int
    ) -> tuple[State, float, np.ndarray]:
        leapfrogs = self._leapfrogs * split
        self._cost += leapfrogs
        size = self._size / split
        end, (gain,), last = integrate(self._target, start, momentum, self._root, size, leapfrogs)
        return end, gain, last
