"""Slice sampling (Neal, 2003) of a cheap density."""

from collections.abc import Callable, Iterator

import numpy as np
from numba.extending import register_jitable

_WIDTH = 8  # of the first bracket, in standard deviations


@register_jitable
def shrunk(low: float, high: float, refused: float) -> tuple[float, float]:
    """A bracket around the current point, 0, cut at a trial that was outside the slice."""
    return (refused, high) if refused < 0 else (low, refused)


def trials(low: float, high: float, first: float, rng: np.random.Generator) -> Iterator[float]:
    """Points of a bracket, which shrinks each time that another is asked for."""
    trial = first
    while high - low > 1e-12:
        yield trial
        low, high = shrunk(low, high, trial)
        trial = rng.uniform(low, high)


class Slice:
    """Shrinks a bracket along each axis of the covariance that tuning has seen."""

    def __init__(self, scale: np.ndarray) -> None:
        self._axes = np.diag(scale)
        self._history: list[np.ndarray] = []

    def draw(
        self,
        logp: Callable[[np.ndarray], float],
        x: np.ndarray,
        rng: np.random.Generator,
        tune: bool,
    ) -> np.ndarray:
        value = logp(x)
        for axis in self._axes:
            level = value - rng.standard_exponential()
            low = -_WIDTH * rng.random()
            high = low + _WIDTH
            for t in trials(low, high, rng.uniform(low, high), rng):
                if (trial := logp(x + t * axis)) > level:
                    x = x + t * axis
                    value = trial
                    break
        if tune:
            self._history.append(x)
            if len(self._history) % 100 == 0:
                recent = np.array(self._history[len(self._history) // 2 :])
                covariance = np.cov(recent, rowvar=False) + 0.01 * self._axes.T @ self._axes
                self._axes = np.linalg.cholesky(covariance).T
        return x
