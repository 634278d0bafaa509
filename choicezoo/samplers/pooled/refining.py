"""A Hamiltonian path that is taken again in finer steps, where the usual ones fail.

One step size suits the bulk of a posterior, and is far too large for a narrow arm of it. A chain
then seldom enters the arm, and seldom leaves. This is delayed rejection, as in Modi, Barnett and
Carpenter (2024), with the retry decided by the path's error in energy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from choicezoo.samplers.hamiltonian import Phase, Target, integrate

_SPLITS = (1, 3, 9)  # the parts into which each attempt cuts a step
_FAILURE = 3  # an error in energy beyond which an attempt has failed


class Path(NamedTuple):
    end: Phase
    gain: float  # the log of its Metropolis ratio
    first_gain: float  # that of the first attempt, by which the step size is tuned
    leapfrogs: int  # of all attempts


class Refining:
    """One move. root root' is the inverse mass matrix.

    Only the first attempt is steered by a ``rough`` target, which may be why it fails.
    """

    def __init__(
        self,
        target: Target,
        root: np.ndarray,
        size: float,
        leapfrogs: int,
        rough: Target | None = None,
    ) -> None:
        self._target = target
        self._rough = rough
        self._root = root
        self._size = size
        self._leapfrogs = leapfrogs
        self._cost = 0

    def follow(self, start: Phase) -> Path:
        gains = []
        for count, split in enumerate(_SPLITS):
            end = self._attempt(start, split)
            gains.append(gain := end.gain_over(start))
            if abs(gain) < _FAILURE:
                # The move is reversible only if the way back would come to the same split.
                if self._all_fail(end._replace(momentum=-end.momentum), _SPLITS[:count]):
                    return Path(end, gain, gains[0], self._cost)
                break
        return Path(start, -np.inf, gains[0], self._cost)

    def _all_fail(self, start: Phase, splits: Sequence[int]) -> bool:
        return not any(abs(self._attempt(start, k).gain_over(start)) < _FAILURE for k in splits)

    def _attempt(self, start: Phase, split: int) -> Phase:
        leapfrogs = self._leapfrogs * split
        self._cost += leapfrogs
        rough = self._rough if split == 1 else None
        return integrate(self._target, start, self._root, self._size / split, leapfrogs, rough)
