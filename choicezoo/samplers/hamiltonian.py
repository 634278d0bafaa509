"""What all Hamiltonian moves share: the path, and the tuning of its steps."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Visit(NamedTuple):
    """What a target gives at a point."""

    logp: float
    gradient: np.ndarray
    extra: Any = None


Target = Callable[[np.ndarray], Visit]


class Phase(NamedTuple):
    """A point of a path."""

    x: np.ndarray
    visit: Visit
    momentum: np.ndarray

    def gain_over(self, start: "Phase") -> float:
        """The log of Metropolis's ratio."""
        with np.errstate(all="ignore"):
            kinetic = (start.momentum @ start.momentum - self.momentum @ self.momentum) / 2
            gain = float(self.visit.logp - start.visit.logp + kinetic)
        return -math.inf if math.isnan(gain) else gain


def integrate(
    target: Target,
    start: Phase,
    root: np.ndarray,
    angle: float,
    leapfrogs: int,
    rough: Target | None = None,
) -> Phase:
    """The end of a path. It may cross a jump or a wall, as only its end is judged.

    root root' is the inverse mass matrix of the first coordinates. Any others have a mass of 1.
    Between its ends the path may follow the gradient of a ``rough`` target: it stays reversible.
    """
    x, visit, momentum = start
    kick, drift = rotation(angle)
    with np.errstate(all="ignore"):  # a path that diverges ends in NaN, and is refused
        for k in range(leapfrogs):
            momentum = momentum + (2 * kick if k else kick) * _times(root.T, visit.gradient)
            x = x + drift * _times(root, momentum)
            if not abs(x).max() < 1e100:
                return Phase(x, Visit(-np.inf, visit.gradient), momentum)
            visit = rough(x) if rough and k < leapfrogs - 1 else target(x)
        return Phase(x, visit, momentum + kick * _times(root.T, visit.gradient))


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The matrix acts on the vector's first entries."""
    result = vector.copy()
    result[: len(matrix)] = matrix @ vector[: len(matrix)]
    return result


def rotation(angle: Any) -> tuple[Any, Any]:
    """The half kick and the drift of a leapfrog that is exact for a standard normal target.

    For a small angle they are the usual angle / 2 and angle. Any such pair makes a valid move.
    """
    kick = np.tan(angle / 2)
    return kick, 2 * kick / (1 + kick * kick)


def flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([each.ravel() for each in arrays]) if arrays else np.zeros(0)


def shaped_like(arrays: Sequence[np.ndarray], vector: np.ndarray) -> list[np.ndarray]:
    """The way back from ``flat``."""
    ends = itertools.accumulate(each.size for each in arrays)
    return [vector[k - x.size : k].reshape(x.shape) for x, k in zip(arrays, ends, strict=True)]


class Adaptation(NamedTuple):
    """Nudges step sizes toward a rate of acceptance, by less with each move."""

    largest: float
    rate: float = 0.75
    delay: float = 3  # in moves, which calms the first nudges
    power: float = 0.5

    def __call__(self, size: Any, acceptance: Any, moves: float) -> Any:
        nudge = (acceptance - self.rate) * (moves + self.delay) ** -self.power
        return np.minimum(size * np.exp(nudge), self.largest)
