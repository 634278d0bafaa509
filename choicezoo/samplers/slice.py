"""Slice sampling of a cheap density in one or two dimensions."""

from collections.abc import Callable

import numpy as np

_WIDTH = 8  # of the first bracket, in standard deviations


class Slice:
    """Shrinks a bracket (Neal, 2003) along each axis of the covariance that tuning has seen."""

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
            while high - low > 1e-12:
                t = rng.uniform(low, high)
                if (trial := logp(x + t * axis)) > level:
                    x = x + t * axis
                    value = trial
                    break
                low, high = (t, high) if t < 0 else (low, t)
        if tune:
            self._history.append(x)
            if len(self._history) % 100 == 0:
                recent = np.array(self._history[len(self._history) // 2 :])
                covariance = np.cov(recent, rowvar=False) + 0.01 * self._axes.T @ self._axes
                self._axes = np.linalg.cholesky(covariance).T
        return x
